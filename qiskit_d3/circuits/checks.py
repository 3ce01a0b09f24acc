"""Ancilla checks of one Gauss law."""

from functools import partial

import numpy as np
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister

from qiskit_d3.circuits.d3 import trit
from qiskit_d3.circuits.d3.arithmetic import Rotation
from qiskit_d3.circuits.d3.bases import LocalBasis, link_basis, site_basis
from qiskit_d3.circuits.elementary import within
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.gauge import transform_by_control
from qiskit_d3.theory import group
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.model import Model, require_model


def _as_parity(basis: LocalBasis) -> tuple[list[int], bool]:
    """The fewest qubits whose parity gives the eigenvalue ±1, and whether it is inverted."""
    outcomes = np.flatnonzero(basis.valid)
    negative = basis.eigenvalues[0][outcomes].real < 0
    for mask in sorted(range(len(basis.valid)), key=int.bit_count):
        offsets = (np.bitwise_count(outcomes & mask) + negative) % 2
        if (offsets == offsets[0]).all():
            return [bit for bit in range(mask.bit_length()) if mask >> bit & 1], bool(offsets[0])
    raise AssertionError("the eigenvalue of a reflection is not a parity")


def reflection_parity(model: Model, check: Check) -> tuple[QuantumCircuit, list[int], bool]:
    """A basis change after which a reflection's eigenvalue is the parity of some qubits.

    Returns it with those qubits, and whether it is even parity that means a violation.
    """
    circuit, parity, inverted = QuantumCircuit(model.num_qubits), [], False
    for basis, qubits in _factors(model, check):
        circuit.compose(basis.circuit, qubits, inplace=True)
        bits, flipped = _as_parity(basis)
        parity += [qubits[bit] for bit in bits]
        inverted ^= flipped
    return circuit, parity, inverted


def _factors(model: Model, check: Check) -> list[tuple[LocalBasis, tuple[int, ...]]]:
    """Θ is a product over the links and the site at its vertex: each one's basis and qubits."""
    factors: list[tuple[LocalBasis, tuple[int, ...]]] = [
        (link_basis((action,)), link_qubits(link))
        for link, action in model.lattice.gauge_action(*check).items()
    ]
    if model.has_matter:
        basis = site_basis(check.element, model.lattice.is_odd(check.vertex))
        factors.append((basis, site_qubits(model, check.vertex)))
    return factors


def _flag_reflection(circuit: QuantumCircuit, model: Model, check: Check, ancilla: int) -> None:
    for basis, qubits in _factors(model, check):
        bits, inverted = _as_parity(basis)
        with within(circuit, partial(QuantumCircuit.compose, inplace=True), basis.circuit, qubits):
            for bit in bits:
                circuit.cx(qubits[bit], ancilla)
        if inverted:
            circuit.x(ancilla)


def flag_violation(
    circuit: QuantumCircuit, model: Model, check: Check, ancillas: list[int]
) -> None:
    """Leave the clean `ancillas` in 0 exactly on the states that Θ(element, vertex) fixes."""
    if check.element in group.REFLECTIONS:
        _flag_reflection(circuit, model, check, *ancillas)
    elif check.element in group.ROTATIONS:
        # A uniform trit picks the power of the rotation, and stays uniform on eigenvalue 1.
        with within(circuit, trit.prepare_uniform, *ancillas):
            transform_by_control(circuit, model, Rotation(ancillas[0], ancillas[1]), check.vertex)


def gauge_check(model: Model, element: int, vertex: int) -> QuantumCircuit:
    """A mid-circuit test of Θ(element, vertex), passed when all its clbits read 0.

    On the valid codes, a pass applies the projector on the eigenvalue 1 of Θ. The ancillas follow
    the data qubits, and are reset after they are measured.

    Args:
        model: The theory.
        element: The group element, from 0 to 5. A reflection takes one ancilla, a rotation two.
        vertex: Where it acts.

    Returns:
        A circuit with the registers ``q``, ``ancilla`` and ``syndrome``.

    Raises:
        InputError: If there is no such element or vertex.
    """
    require_model(model)
    group.check_element(element)
    model.lattice.check_vertex(vertex)
    check = Check(element, vertex)
    ancillas = AncillaRegister(check.num_ancillas, "ancilla")
    syndrome = ClassicalRegister(len(ancillas), "syndrome")
    circuit = QuantumCircuit(
        QuantumRegister(model.num_qubits, "q"), ancillas, syndrome, name="gauge_check"
    )
    flag_violation(circuit, model, check, list(range(model.num_qubits, circuit.num_qubits)))
    circuit.measure(ancillas, syndrome)
    circuit.reset(ancillas)
    return circuit
