"""The cheapest basis change that makes given operators on one link or site readable.

A short catalogue of circuits is tried in order of cost. The eigenvalue tables come from the
chosen circuit's own matrix, so a circuit and its decoding cannot drift apart.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_d3.circuits.d3 import arithmetic, matter, trit
from qiskit_d3.circuits.elementary import (
    built,
    controlled_mirror,
    count_two_qubit_gates,
    diagonal_phase,
    within,
)
from qiskit_d3.circuits.encoding import SiteQubits, embed_link_operator, link_qubits
from qiskit_d3.theory import group
from qiskit_d3.theory.model import OCCUPATION

_LINK = link_qubits(0)
_CENTRES = range(3)
_TOLERANCE = 1e-9

#: What else a link can be asked for. ``irrep`` reads 0, 1, 2 for trivial, sign, τ.
_READINGS = {
    "trace": np.diag(group.TRACE),
    "irrep": group.by_irrep([0, 1, 2]),
    "uniform": np.full((group.ORDER, group.ORDER), 1 / group.ORDER),
    "nothing": np.zeros((group.ORDER, group.ORDER)),
}


@dataclass(frozen=True)
class LocalBasis:
    """A basis change, with tables indexed by the integer that is measured after it."""

    circuit: QuantumCircuit
    valid: np.ndarray
    reading: np.ndarray
    eigenvalues: tuple[np.ndarray, ...]


def _charges_of_reflections(circuit: QuantumCircuit) -> None:
    """The charge basis if k = 1; if k = 0, the identity stays apart from the rotations."""
    trit.reflection_basis(circuit, _LINK, 0)
    with within(circuit, QuantumCircuit.sx, _LINK.nonzero):
        diagonal_phase(
            circuit,
            [_LINK.k, _LINK.sign, _LINK.nonzero],
            lambda k, sign, nonzero: k * (1 - sign) * (1 - 2 * nonzero),
            trit.UNIFORM_ANGLE,
        )
    circuit.z(_LINK.nonzero)
    trit.split_charges(circuit, _LINK)


def _link_catalogue() -> Iterator[QuantumCircuit]:
    on_trit = [
        QuantumCircuit(3),
        *(built(3, trit.reflection_basis, _LINK, centre) for centre in _CENTRES),
        built(3, trit.uniform_basis, _LINK),
        built(3, trit.charge_basis, _LINK),
    ]
    by_k = [
        QuantumCircuit(3),
        *(built(3, trit.controlled_reflect, [_LINK.k], _LINK, centre) for centre in _CENTRES),
    ]
    for first, second, k_in_x_basis in product(by_k, on_trit, (False, True)):
        circuit = first.compose(second)
        if k_in_x_basis:
            circuit.h(_LINK.k)
        yield circuit
    yield built(3, _charges_of_reflections)
    # In the Fourier basis, left multiplication acts on the row of τ and right on its column.
    for row, column in product([None, *_CENTRES], repeat=2):
        circuit = built(3, arithmetic.fourier, _LINK)
        for qubit, centre in ((_LINK.k, row), (_LINK.sign, column)):
            if centre is not None:
                circuit.p(2 * math.pi / 3 * centre, qubit)
                controlled_mirror(circuit, _LINK.nonzero, qubit)
        yield circuit


def _with_matrices(circuits: Iterable[QuantumCircuit]) -> list[tuple[QuantumCircuit, np.ndarray]]:
    return [(c, Operator(c).data) for c in sorted(circuits, key=count_two_qubit_gates)]


@cache
def _link_candidates() -> list[tuple[QuantumCircuit, np.ndarray]]:
    return _with_matrices(_link_catalogue())


def _cheapest(
    candidates: list[tuple[QuantumCircuit, np.ndarray]], operators: Sequence[np.ndarray]
) -> LocalBasis:
    for circuit, matrix in candidates:
        rotated = matrix @ np.array(operators) @ matrix.conj().T
        if np.abs(rotated * (1 - np.eye(len(matrix)))).max() < _TOLERANCE:
            valid, reading, *eigenvalues = np.diagonal(rotated, axis1=1, axis2=2)
            return LocalBasis(
                circuit,
                np.rint(valid.real),
                np.rint(reading.real),
                tuple(map(_nearest_sixth_root, eigenvalues)),
            )
    raise AssertionError("the catalogue has no basis for these operators")


def _nearest_sixth_root(values: np.ndarray) -> np.ndarray:
    """Drop rounding noise, so that equal outcomes score exactly alike. Zeros stay."""
    half_root = math.sqrt(3) / 2
    return np.rint(2 * values.real) / 2 + 1j * half_root * np.rint(values.imag / half_root)


@cache
def link_basis(actions: tuple[tuple[int, int], ...], reading: str = "nothing") -> LocalBasis:
    """Diagonalise the code projector, `reading`, and each ``U -> left U right^-1`` of `actions`."""
    operators = [
        np.eye(group.ORDER),
        _READINGS[reading],
        *(group.link_operator(left, right) for left, right in actions),
    ]
    return _cheapest(_link_candidates(), [embed_link_operator(op) for op in operators])


@cache
def site_basis(element: int, odd: bool) -> LocalBasis:
    """Diagonalise the occupation and the charge transformation of `element`."""
    reflections = (built(2, matter.reflection_basis, SiteQubits(0, 1), c) for c in _CENTRES)
    operators = [np.eye(4), np.diag(OCCUPATION), group.charge_operator(element, odd)]
    return _cheapest(_with_matrices([QuantumCircuit(2), *reflections]), operators)
