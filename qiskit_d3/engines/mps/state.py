"""A matrix product state that may close into a ring, and how it is truncated.

Each tensor is an isometry towards the right, and beside each bond stand its Schmidt values. A ring
has no exact form of this kind. It takes that of the endless row which repeats it, as in iTEBD, so
that it needs the bonds of an open row and not their squares. The form
only guides the truncation: what is read from the state is that of the ring itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from qiskit_d3.engines.mps.row import TensorRow

#: A smaller Schmidt weight is the rounding of the matrix that it is found from.
ROUNDING = 1e-14
#: A gauge transformation mixes equal Schmidt values, so to split them would break a Gauss law.
_DEGENERATE = 1e-4
_TOLERANCE_FOR_SINGLE = 5e-5


@dataclass(frozen=True)
class Truncation:
    """A bond keeps at most `max_bond` Schmidt weights, and none below `tolerance`."""

    max_bond: int
    tolerance: float

    @property
    def dtype(self) -> type[complex | np.complex64]:
        """Single precision halves the time, and will do for the weights that are kept."""
        return np.complex64 if self.tolerance >= _TOLERANCE_FOR_SINGLE else complex

    def keep(self, weights: np.ndarray) -> np.ndarray:
        """Which of `weights` to keep. They add up to 1."""
        logs = np.log(np.maximum(np.sqrt(weights), 1e-100))
        ascending = np.argsort(logs)
        logs, cuts = logs[ascending], np.arange(len(logs))  # a cut drops all that lie before it
        wishes = (
            cuts >= len(logs) - self.max_bond,
            np.diff(logs, prepend=-np.inf) >= _DEGENERATE,
            logs >= math.log(math.sqrt(max(self.tolerance, ROUNDING))),
        )
        allowed = np.ones(len(logs), dtype=bool)
        for wish in wishes:  # one that cannot go with those before it gives way
            if (allowed & wish).any():
                allowed &= wish
        kept = np.zeros(len(logs), dtype=bool)
        kept[ascending[allowed.argmax() :]] = True
        return kept


@dataclass
class State:
    """The vector ``√weight Tr(B_0[s_0] B_1[s_1] …)``.

    Attributes:
        row: The tensors' own wires.
        tensors: Arrays of (left bond, outcome, right bond).
        wires: The wires that each tensor holds now, lowest bit first.
        schmidt: For the bond left of each tensor, a matrix S such that ``S† S`` is its density
            matrix. Just after a truncation, S has the Schmidt values on its diagonal.
        discarded: For the same bonds, the sum of the amplitudes that truncations have dropped.
        overflow: The part of that which only `max_bond` has dropped, as the tolerance would not.
        weight: The chance to have passed the checks so far.
    """

    row: TensorRow
    tensors: list[np.ndarray]
    wires: list[tuple[int, ...]]
    schmidt: list[np.ndarray]
    discarded: np.ndarray
    overflow: np.ndarray
    weight: float = 1.0

    @classmethod
    def zeros(cls, row: TensorRow, dtype: type[complex | np.complex64] = complex) -> "State":
        """All qubits in 0."""
        tensors = [np.eye(2 ** len(wires), 1, dtype=dtype)[None] for wires in row.wires]
        schmidt = [np.ones((1, 1), dtype)] * len(row)
        return cls(row, tensors, list(row.wires), schmidt, *np.zeros((2, len(row))))

    def copy(self) -> "State":
        """The two share their arrays, which are replaced and never changed."""
        return replace(
            self,
            tensors=list(self.tensors),
            wires=list(self.wires),
            schmidt=list(self.schmidt),
            discarded=self.discarded.copy(),
            overflow=self.overflow.copy(),
        )

    def cut(self, position: int, leading: "Leading", right: int) -> None:
        """Make the `leading` vectors a tensor with the bond `right`, and note what is dropped."""
        vectors, weights, overflow = leading
        self.overflow[position] += math.sqrt(overflow)
        self.tensors[position] = vectors.conj().T.reshape(len(weights), -1, right)
        self.schmidt[position] = np.diag(np.sqrt(weights / weights.sum())).astype(vectors.dtype)
        self.discarded[position] += math.sqrt(max(1 - weights.sum(), 0))

    def restore_form(self) -> None:
        """Bring the tensors back to the B form, which a measurement or a decay spoils.

        The vector stays the same. A second turn carries the form across a ring's last bond.
        """
        tensors, size = self.tensors, len(self.row)
        turns = list(range(size)) * (2 if self.row.closed else 1)
        for position in reversed(turns):
            rest, tensors[position] = split_off_isometry(tensors[position])
            tensors[position - 1] = np.tensordot(tensors[position - 1], rest, 1)
        schmidt: Any = np.eye(len(tensors[0]), dtype=tensors[0].dtype)
        for position in turns:
            self.schmidt[position] = schmidt = schmidt / np.linalg.norm(schmidt)
            weighted = np.tensordot(schmidt, tensors[position], 1)
            schmidt = np.linalg.qr(weighted.reshape(-1, weighted.shape[-1]), mode="r")


def split_off_isometry(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix, and a tensor that is an isometry towards the right, whose product is `tensor`."""
    isometry, rest = np.linalg.qr(tensor.reshape(len(tensor), -1).T)
    return rest.T, isometry.T.reshape(-1, *tensor.shape[1:])


class Window:
    """Neighbouring tensors of `state`, merged so that gates can act on them with no truncation."""

    def __init__(self, state: State, positions: Sequence[int]) -> None:
        self._state, self._positions = state, positions
        self._schmidt = state.schmidt[positions[0]]
        left = len(state.tensors[positions[0]])
        merged = np.eye(left, dtype=self._schmidt.dtype)
        for tensor in (state.tensors[position] for position in positions):
            merged = tensor.reshape(len(tensor), -1).T @ merged.reshape(-1, len(tensor), left)
        self._bonds = state.tensors[positions[-1]].shape[-1], left
        #: The wire on each axis of `_amplitudes`. One more axis holds the right and left bonds.
        self._axes = [wire for position in positions for wire in reversed(state.wires[position])]
        self._amplitudes = merged.reshape(*(2,) * len(self._axes), -1)

    def facing(self, wires: Sequence[int]) -> np.ndarray:
        """The amplitudes as a matrix whose rows count `wires`. A new ancilla starts in 0."""
        for wire in wires:
            if wire not in self._axes:
                self._amplitudes = np.stack([self._amplitudes, np.zeros_like(self._amplitudes)])
                self._axes.insert(0, wire)
        self._arrange([*reversed(wires), *(wire for wire in self._axes if wire not in wires)])
        return self._amplitudes.reshape(2 ** len(wires), -1)

    def _arrange(self, axes: list[int]) -> None:
        order = [*map(self._axes.index, axes), len(axes)]
        self._amplitudes, self._axes = np.ascontiguousarray(self._amplitudes.transpose(order)), axes

    def apply(self, matrix: np.ndarray, wires: Sequence[int]) -> None:
        before = self.facing(wires)
        after = matrix.astype(before.dtype, copy=False) @ before
        self._amplitudes = after.reshape(self._amplitudes.shape)

    def attempt(self, change: Callable[[], None], rng: np.random.Generator) -> None:
        """Accept a random `change` with the share of the norm that it leaves, or else try again."""
        amplitudes, axes = self._amplitudes, self._axes
        norm = self.squared_norm(amplitudes)
        while True:
            self._amplitudes, self._axes = amplitudes, list(axes)
            change()
            if rng.random() < (share := self.squared_norm(self._amplitudes) / norm):
                self._amplitudes *= 1 / math.sqrt(share)
                return

    def squared_norm(self, amplitudes: np.ndarray) -> float:
        """That of the state with these amplitudes, or with a part of them, by the B form."""
        weighted = amplitudes.reshape(-1, self._bonds[1]) @ self._schmidt.T
        return float(np.vdot(weighted, weighted).real)

    def chances(self, wire: int) -> np.ndarray:
        """Those of finding `wire` in 0 and in 1."""
        norms = np.array([self.squared_norm(half) for half in self.facing([wire])])
        return norms / norms.sum()

    def remove(self, wire: int, bit: int, chance: float) -> None:
        """Keep only the part, of this `chance`, in which `wire` holds `bit`."""
        self.facing([wire])
        self._amplitudes, self._axes = self._amplitudes[bit] / math.sqrt(chance), self._axes[1:]

    def split(self, wires: Sequence[tuple[int, ...]], truncation: Truncation) -> None:
        """Write the window back as tensors that hold `wires`, cutting from the right.

        The amplitudes are projected on the kept vectors, so no Schmidt value is divided by.
        """
        state, (right, left) = self._state, self._bonds
        self._arrange([wire for held in wires for wire in reversed(held)])
        rest = self._amplitudes.reshape(-1, left)
        weighted = self._schmidt @ rest.T
        for position, held in zip(self._positions[:0:-1], wires[:0:-1], strict=True):
            columns = right << len(held)
            weighted = weighted.reshape(-1, columns)
            vectors, weights, _ = leading = leading_vectors(weighted, truncation)
            state.cut(position, leading, right)
            rest = (vectors.T / math.sqrt(weights.sum())) @ rest.reshape(-1, columns, left)
            weighted, right = weighted @ vectors, len(weights)
        state.tensors[self._positions[0]] = rest.reshape(-1, left).T.reshape(left, -1, right)
        for position, held in zip(self._positions, wires, strict=True):
            state.wires[position] = held


def gram_factor(matrix: np.ndarray, tolerance: float, of_columns: bool = True) -> np.ndarray:
    """F with ``F F† = M† M / |M|²``, or that for the rows, but for shares far below `tolerance`."""
    herk = get_blas_funcs("herk", [matrix])
    gram = herk(1.0, matrix.T, trans=0 if of_columns else 2, lower=True).conj()
    gram /= gram.trace().real
    smallest = max(tolerance, ROUNDING) / (10 * len(gram))
    triangle, pivots, rank, _ = get_lapack_funcs("pstrf", [gram])(gram, tol=smallest, lower=True)
    return np.tril(triangle[:, :rank])[np.argsort(pivots)]


class Leading(NamedTuple):
    """The right singular `vectors` to keep, their shares of the squared norm, and the share of
    those which are above the tolerance and find no room."""

    vectors: np.ndarray
    weights: np.ndarray
    overflow: float


def leading_vectors(matrix: np.ndarray, truncation: Truncation) -> Leading:
    """Several times faster than an SVD: a pivoted Cholesky factor of the smaller Gram matrix
    leaves out what lies far below the tolerance, and only the rest is diagonalised.
    """
    tall = matrix.shape[0] >= matrix.shape[1]
    factor = gram_factor(matrix, truncation.tolerance, of_columns=tall)
    weights, mixtures = np.linalg.eigh(factor.conj().T @ factor)
    weights = np.maximum(weights[::-1], 0)
    kept = truncation.keep(weights)
    vectors = factor @ mixtures[:, ::-1][:, kept]
    vectors = np.linalg.qr(vectors if tall else (vectors.conj().T @ matrix).conj().T).Q
    wanted = weights >= max(truncation.tolerance, ROUNDING)
    is_full = wanted.sum() > truncation.max_bond
    return Leading(vectors, weights[kept], float(weights[wanted & ~kept].sum()) if is_full else 0.0)
