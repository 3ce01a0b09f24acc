"""A layer's circuit, and Trotter steps."""

from collections.abc import Set
from functools import cache, partial

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import (
    Angle,
    built,
    checked_angle,
    without_inverse_pairs,
    without_mirror_pairs,
)
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of, matter
from qiskit_d3.circuits.groups.plaquette import magnetic_phase
from qiskit_d3.circuits.groups.tables import MIRROR_ANGLES, two_by_one_qubits
from qiskit_d3.errors import whole_number
from qiskit_d3.theory.layers import Energies, Layer, Stack
from qiskit_d3.theory.model import Model, require_model


def electric_factor(
    model: Model, energies: Energies, layer: Layer, links: Set[int] | None = None
) -> QuantumCircuit:
    """The phase of these `energies` for the time of `layer`, on `links`, by default all."""
    circuit, phase = QuantumCircuit(model.num_qubits), coding_of(model.group).electric_phase
    on_one_link = cache(partial(built, 3, phase, link_qubits(0), energies))
    for link in sorted(links or range(model.lattice.num_links)):
        circuit.compose(on_one_link(layer.time_on_link(link)), link_qubits(link), inplace=True)
    return circuit


def _matter_factor(circuit: QuantumCircuit, model: Model, layer: Layer) -> None:
    coding = coding_of(model.group)
    for term, share in model.matter_product(layer.order):
        if term is None:
            for vertex in range(model.num_sites):
                angle = layer.mass * model.lattice.stagger(vertex) * share * layer.time
                matter.mass_phase(circuit, site_qubits(model, vertex), angle)
            continue
        source, target = model.lattice.links[term]
        link, site = link_qubits(term), site_qubits(model, source)
        angle = layer.hopping * share * layer.time
        if source == target:
            matter.hop_on_loop(circuit, coding, link, site, angle)
        else:
            matter.hop(circuit, coding, link, site, site_qubits(model, target), angle)


def layer_circuit(model: Model, layer: Layer, links: Set[int] | None = None) -> QuantumCircuit:
    """The layer, in CX and one-qubit gates.

    With `links`, only the factors that can change a gauge-invariant operator on those.
    """
    links = links or set(range(model.lattice.num_links))
    circuit, coding = QuantumCircuit(model.num_qubits, name="trotter_step"), coding_of(model.group)
    if coding.two_by_one_step and two_by_one_qubits(model.lattice) and not model.has_matter:
        circuit.compose(coding.two_by_one_step.step(model, layer), inplace=True)
    else:
        magnetic_phase(circuit, coding, model.lattice, layer, links)
        _matter_factor(circuit, model, layer)
        circuit.compose(electric_factor(model, layer.electric, layer, links), inplace=True)
    circuit = without_inverse_pairs(circuit)
    if model.lattice.is_plane and coding.plane_readers:
        circuit = without_mirror_pairs(circuit, (MIRROR_ANGLES[gate] for gate in "HG"))
    if layer.before:
        circuit.compose(electric_factor(model, layer.before, layer), front=True, inplace=True)
    return circuit


def trotter_step(model: Model, dt: Angle, order: int = 1, *, steps: int = 1) -> QuantumCircuit:
    """Trotter steps, in CX and one-qubit gates.

    With ``E(t) = exp(−i H_E t)`` and B likewise, a step is ``E(dt) B(dt)`` at first order and
    ``E(dt/2) B(dt) E(dt/2)`` at second. With matter, the mass term and each link's hopping term
    follow B; at second order they run forward and back, for half the time each way. The circuit
    is exact on the valid codes, global phase included, and uses no ancilla.

    Args:
        model: The theory. Link l is qubits 3l to 3l + 2, and two qubits per site follow.
        dt: The length of a step: a number or a ``Parameter``. Transpile a tiny one as the latter,
            since levels 2 and 3 drop rotations below about 1e-5.
        order: 1 or 2. The error at a fixed time falls as ``dt**order``.
        steps: How many steps. Second-order steps share their electric halves, so one call costs
            fewer gates than a chain of single steps.

    Returns:
        A circuit on the model's data qubits.

    Raises:
        InputError: If `dt` is not finite, `order` is not 1 or 2, or `steps` is below 1.
    """
    require_model(model)
    dt = checked_angle("dt", dt)
    order, steps = whole_number("order", order, 1, 2), whole_number("steps", steps, 1)
    circuit = QuantumCircuit(model.num_qubits, name="trotter_step")
    stack = Stack.trotter([Layer.trotter(model, dt, order)], [steps])
    if order == 2:
        stack = stack.with_merged_halves(needs_first_half=True)
    for layer in stack.of_depth(steps):
        circuit.compose(layer_circuit(model, layer), inplace=True)
    return circuit
