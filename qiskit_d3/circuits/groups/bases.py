"""The cheapest basis change that makes given operators on one link or site readable.

A short catalogue of circuits is tried in order of cost. The eigenvalue tables come from the
chosen circuit's own matrix, so a circuit and its decoding cannot drift apart.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_d3.circuits.elementary import built, count_two_qubit_gates
from qiskit_d3.circuits.encoding import SiteQubits
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.circuits.groups.matter import reflection_basis
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import OCCUPATION

#: The reading ``rotation`` gives this for a reflection, and else the trace.
REFLECTION = 3

_TOLERANCE = 1e-9
#: The real and imaginary parts that an eigenvalue can have, less their sign.
_PARTS = np.array([0, 0.5, math.sqrt(3) / 2, 1])


@dataclass(frozen=True)
class LocalBasis:
    """A basis change, with tables indexed by the integer that is measured after it."""

    circuit: QuantumCircuit
    valid: np.ndarray
    reading: np.ndarray
    eigenvalues: tuple[np.ndarray, ...]


def _readings(group: Group) -> dict[str, np.ndarray]:
    """What else a link can be asked for. ``irrep`` reads the place among the group's `irreps`, and
    ``class`` the first element of the class.
    """
    return {
        "trace": np.diag(group.trace),
        "class": np.diag([group.in_class_of(g).argmax() for g in range(group.order)]),
        "rotation": np.diag(np.where(group.determinant < 0, REFLECTION, group.trace)),
        "irrep": group.by_irrep(range(len(group.irreps))),
        "uniform": np.full((group.order, group.order), 1 / group.order),
        "nothing": np.zeros((group.order, group.order)),
    }


def _with_matrices(circuits: Iterable[QuantumCircuit]) -> list[tuple[QuantumCircuit, np.ndarray]]:
    return [(c, Operator(c).data) for c in sorted(circuits, key=count_two_qubit_gates)]


@cache
def _link_candidates(coding: Coding) -> list[tuple[QuantumCircuit, np.ndarray]]:
    return _with_matrices(coding.link_catalogue())


def _cheapest(
    candidates: list[tuple[QuantumCircuit, np.ndarray]], operators: Sequence[np.ndarray]
) -> LocalBasis:
    for circuit, matrix in candidates:
        rotated = matrix @ np.array(operators) @ matrix.conj().T
        if np.abs(rotated * (1 - np.eye(len(matrix)))).max() < _TOLERANCE:
            valid, reading, *eigenvalues = np.diagonal(rotated, axis1=1, axis2=2)
            exact = tuple(_rounded(each.real) + 1j * _rounded(each.imag) for each in eigenvalues)
            return LocalBasis(circuit, np.rint(valid.real), np.rint(reading.real), exact)
    raise AssertionError("the catalogue has no basis for these operators")


def _rounded(parts: np.ndarray) -> np.ndarray:
    """Drop rounding noise, so that equal outcomes score exactly alike."""
    return np.sign(parts) * _PARTS[np.abs(np.abs(parts)[:, None] - _PARTS).argmin(axis=1)]


@cache
def link_basis(
    coding: Coding, actions: tuple[tuple[int, int], ...], reading: str = "nothing"
) -> LocalBasis:
    """Diagonalise the code projector, `reading`, and each ``U -> left U right^-1`` of `actions`."""
    group = coding.group
    operators = [np.eye(group.order), _readings(group)[reading]]
    operators += [group.link_operator(left, right) for left, right in actions]
    return _cheapest(_link_candidates(coding), [coding.embed(each) for each in operators])


@cache
def site_basis(coding: Coding, elements: tuple[int, ...] = (), odd: bool = False) -> LocalBasis:
    """Diagonalise the occupation, and the charge transformations of these `elements`."""
    flips = (built(2, reflection_basis, SiteQubits(0, 1), angle) for angle in coding.site_angles)
    operators = [np.eye(4), np.diag(OCCUPATION)]
    operators += [coding.group.charge_operator(element, odd) for element in elements]
    return _cheapest(_with_matrices([QuantumCircuit(2), *flips]), operators)
