"""Gauge transformations at a vertex, by a fixed element or by one that qubits hold."""

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import append_inverse
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.theory.model import Model


def transform_by_constant(circuit: QuantumCircuit, model: Model, element: int, vertex: int) -> None:
    """Θ(element, vertex)."""
    coding = coding_of(model.group)
    for link, (left, right) in model.lattice.gauge_action(element, vertex).items():
        coding.multiply_by_constants(circuit, link_qubits(link), left, right)
    if model.has_matter:
        site = site_qubits(model, vertex)
        coding.transform_site_by_constant(circuit, site, element, model.lattice.is_odd(vertex))


def transform_by_control(
    circuit: QuantumCircuit, model: Model, control: tuple, vertex: int
) -> None:
    """Θ(g, vertex), where `control` holds g. A link that is itself the control is left alone."""
    coding = coding_of(model.group)
    for link in model.lattice.links_at[vertex]:
        source, target = model.lattice.links[link]
        if (qubits := link_qubits(link)) == control:
            continue
        if source == target:
            coding.conjugate(circuit, control, qubits)
        elif source == vertex:
            coding.multiply_left(circuit, control, qubits)
        else:
            append_inverse(circuit, coding.multiply_right, control, qubits)
    if model.has_matter:
        site = site_qubits(model, vertex)
        coding.transform_site(circuit, control, site, model.lattice.is_odd(vertex))
