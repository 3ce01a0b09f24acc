"""The KAK form of a two-qubit unitary, the same on every computer.

The form is ``exp(i(a XX + b YY + c ZZ))`` between two layers of one-qubit gates. Some gates can
pass from one layer to the other, and in Qiskit's form rounding decides where they are. That differs
from one processor to the next, and so would the pulses and the noise of a compiled circuit.
"""

import math
from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_d3.targets.synthesis.gates import ONE, TOLERANCE, OneQubitLayer, Y, on_pair

#: In this basis a layer is a real rotation, and XX, YY and ZZ have the diagonals `_SIGNS`.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)
_SIGNS = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])
#: Of a unit vector with four entries, one is at least 1/2. No usual angle comes close to this.
_LARGE = 0.47


class Kak(NamedTuple):
    """`before`, then the core with the `angles` π/4 ≥ a ≥ b ≥ |c|, and then `after`."""

    before: OneQubitLayer
    angles: tuple[float, float, float]
    after: OneQubitLayer


def kak_of(matrix: np.ndarray) -> Kak:
    try:
        found = TwoQubitWeylDecomposition(matrix, fidelity=None)
    except QiskitError:  # rounding in a long product has left it less unitary than Qiskit allows
        left, _, right = np.linalg.svd(matrix)
        found = TwoQubitWeylDecomposition(left @ right, fidelity=None)
    a, b, before = found.a, found.b, on_pair(found.K2r, found.K2l)
    options = [(found.c, before)]
    if a > math.pi / 4 - TOLERANCE:  # then the cores of c and −c differ only by layers
        options.append((-found.c, on_pair(1j * Y, ONE) @ before))
        options = [(c, layer) for c, layer in options if c > -TOLERANCE]
    plain = [(c, _plainest(layer, (a, b, c))) for c, layer in options]
    c, rotation = max(plain, key=lambda option: option[1].round(6).tolist())
    before = _MAGIC @ rotation @ _MAGIC.conj().T
    core = _MAGIC * _phases((a, b, c)) @ _MAGIC.conj().T
    return Kak(_layer_of(before), (a, b, c), _layer_of(matrix @ (core @ before).conj().T))


def _phases(angles: tuple[float, float, float]) -> np.ndarray:
    """The core's diagonal in the magic basis."""
    return np.exp(1j * np.dot(angles, _SIGNS))


def _plainest(before: np.ndarray, angles: tuple[float, float, float]) -> np.ndarray:
    """The layer `before` the core in the magic basis, with all that is free chosen by a rule.

    Rows may mix where the core's phases agree up to a sign. Each is turned towards the first axis
    that it can come near.
    """
    rows, squares = (_MAGIC.conj().T @ before @ _MAGIC).real, _phases(angles) ** 2
    families = (np.abs(squares[:, None] - squares) < TOLERANCE).argmax(axis=1)
    for family in set(families):
        members = np.flatnonzero(families == family)
        projector = rows[members].T @ rows[members]
        for member in members:
            axis = (projector.diagonal() > _LARGE**2).argmax()
            rows[member] = projector[axis] / math.sqrt(projector[axis, axis])
            projector -= np.outer(rows[member], rows[member])
    rows[-1] *= np.sign(np.linalg.det(rows))
    return rows


def _layer_of(matrix: np.ndarray) -> OneQubitLayer:
    """The two one-qubit gates whose product it is."""
    second_column, first_column = divmod(int((np.abs(matrix[0]) > _LARGE).argmax()), 2)
    first = matrix.reshape(2, 2, 2, 2)[0, :, second_column, :]
    first = first / np.linalg.norm(first[0])
    return first, matrix.reshape(2, 2, 2, 2)[:, 0, :, first_column] / first[0, first_column]
