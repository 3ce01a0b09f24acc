"""Ancilla checks of one Gauss law."""

from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister

from qiskit_d3.circuits.elementary import within
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.gauge import transform_by_control
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.bases import LocalBasis, link_basis, site_basis
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.model import Model, require_model


class Parity(NamedTuple):
    """After `change` on these `qubits`, an eigenvalue ±1 is the parity of those that are `read`."""

    change: QuantumCircuit
    qubits: tuple[int, ...]
    read: list[int]
    #: Whether it is even parity that means −1.
    inverted: bool


def _as_parity(basis: LocalBasis, qubits: tuple[int, ...]) -> Parity | None:
    """With the fewest qubits read."""
    outcomes = np.flatnonzero(basis.valid)
    negative = basis.eigenvalues[0][outcomes].real < 0
    for mask in sorted(range(len(basis.valid)), key=int.bit_count):
        offsets = (np.bitwise_count(outcomes & mask) + negative) % 2
        if (offsets == offsets[0]).all():
            read = [qubit for bit, qubit in enumerate(qubits) if mask >> bit & 1]
            return Parity(basis.circuit, qubits, read, bool(offsets[0]))
    return None


def parities(model: Model, check: Check) -> list[Parity]:
    """Θ is a product over the links and the site at its vertex. If each is a parity, those."""
    if check.num_ancillas(model.group) > 1:
        return []
    coding = coding_of(model.group)
    factors = [
        _as_parity(link_basis(coding, (action,)), link_qubits(link))
        for link, action in model.lattice.gauge_action(*check).items()
    ]
    if model.has_matter:
        basis = site_basis(coding, (check.element,), model.lattice.is_odd(check.vertex))
        factors.append(_as_parity(basis, site_qubits(model, check.vertex)))
    return list(filter(None, factors)) if all(factors) else []


def flag_violation(
    circuit: QuantumCircuit, model: Model, check: Check, ancillas: list[int]
) -> None:
    """Leave the clean `ancillas` in 0 exactly on the states that Θ(element, vertex) fixes."""
    if not (factors := parities(model, check)):
        transform = partial(transform_by_control, circuit, model, vertex=check.vertex)
        coding_of(model.group).test_eigenvalue(circuit, check.element, ancillas, transform)
    for change, qubits, read, inverted in factors:
        with within(circuit, partial(QuantumCircuit.compose, inplace=True), change, qubits):
            for qubit in read:
                circuit.cx(qubit, *ancillas)
        if inverted:
            circuit.x(ancillas)


def gauge_check(model: Model, element: int, vertex: int) -> QuantumCircuit:
    """A mid-circuit test of Θ(element, vertex), passed when all its clbits read 0.

    On the valid codes, a pass applies the projector on the eigenvalue 1 of Θ. The ancillas follow
    the data qubits, and are reset after they are measured.

    Args:
        model: The theory.
        element: The group element's number. One of order two takes one ancilla, and others two.
        vertex: Where it acts.

    Returns:
        A circuit with the registers ``q``, ``ancilla`` and ``syndrome``.

    Raises:
        InputError: If there is no such element or vertex.
    """
    require_model(model)
    model.group.check_element(element)
    model.lattice.check_vertex(vertex)
    check = Check(element, vertex)
    ancillas = AncillaRegister(check.num_ancillas(model.group), "ancilla")
    syndrome = ClassicalRegister(len(ancillas), "syndrome")
    circuit = QuantumCircuit(
        QuantumRegister(model.num_qubits, "q"), ancillas, syndrome, name="gauge_check"
    )
    flag_violation(circuit, model, check, list(range(model.num_qubits, circuit.num_qubits)))
    circuit.measure(ancillas, syndrome)
    circuit.reset(ancillas)
    return circuit
