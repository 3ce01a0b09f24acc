"""Gauge transformations at a vertex, by a fixed element or by one that qubits hold."""

from qiskit import QuantumCircuit

from qiskit_d3.circuits.d3 import arithmetic, matter
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.theory.model import Model


def transform_by_constant(circuit: QuantumCircuit, model: Model, element: int, vertex: int) -> None:
    """Θ(element, vertex)."""
    for link, (left, right) in model.lattice.gauge_action(element, vertex).items():
        arithmetic.multiply_by_constants(circuit, link_qubits(link), left, right)
    if model.has_matter:
        site = site_qubits(model, vertex)
        matter.transform_site_by_constant(circuit, site, element, model.lattice.is_odd(vertex))


def transform_by_control(
    circuit: QuantumCircuit, model: Model, control: arithmetic.Control, vertex: int
) -> None:
    """Θ(g, vertex), where `control` holds g. A link that is itself the control is left alone."""
    for link in model.lattice.links_at[vertex]:
        if (qubits := link_qubits(link)) != control:
            source, target = model.lattice.links[link]
            arithmetic.transform_link(circuit, control, qubits, source == vertex, target == vertex)
    if model.has_matter:
        site = site_qubits(model, vertex)
        matter.transform_site(circuit, control, site, model.lattice.is_odd(vertex))
