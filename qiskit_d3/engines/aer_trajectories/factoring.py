"""A cheap form of a circuit, found by running the circuit itself.

With no fault, a pure-gauge step is a diagonal and then one matrix per link. A basis change is a
permutation and then one matrix per link. Both have the form ``L M``: M permutes the basis states
and gives them phases, and L is a product over links and sites.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.compiling import compiled
from qiskit_d3.engines.aer_trajectories.vectors import IMAGINARY, amplitudes, as_real, bits_of
from qiskit_d3.engines.kernel import Map, Plan, empty_vectors

_CACHED_AMPLITUDES = 1 << 16
_MOST_PROBES = 200
_MOST_ENTRIES_PER_AMPLITUDE = 5
_TOLERANCE = 1e-9


class Factored:
    """``L M``, where ``(Mψ)[i] = phases[i] ψ[sources[i]]``."""

    def __init__(
        self, sources: np.ndarray, phases: np.ndarray, matrices: list[np.ndarray], local: Plan
    ) -> None:
        """`local` applies L, the product of `matrices`."""
        self._sources, self._matrices, self._local = sources.astype(np.uint32), matrices, local
        self._phases = np.array([phases.real, phases.imag], dtype=np.float32)

    def run_batch(
        self, states: np.ndarray, chosen: np.ndarray, results: np.ndarray, places: np.ndarray
    ) -> None:
        """As `Plan.run_batch`."""
        # A few states at a time, so that they are still in the cache for the second half.
        group = max(1, _CACHED_AMPLITUDES // len(self._sources))
        permuted = empty_vectors(group, states.shape[1], states.dtype)
        for start in range(0, len(chosen), group):
            some = slice(start, start + group)
            _permute(states, chosen[some], self._sources, self._phases, permuted)
            self._local.run_batch(permuted, np.arange(len(chosen[some])), results, places[some])

    def rows(self, outcomes: np.ndarray) -> "Rows | None":
        """These rows of ``L M``, unless they have so many entries that the whole is quicker."""
        rows, columns = np.arange(len(outcomes)), np.zeros_like(outcomes)
        entries, stride = np.ones(len(outcomes), dtype=complex), 1
        for matrix in self._matrices:
            factors = matrix[outcomes[rows] // stride % len(matrix)]
            old, digits = np.nonzero(np.abs(factors) > _TOLERANCE)
            if len(old) > _MOST_ENTRIES_PER_AMPLITUDE * len(self._sources):
                return None
            rows, columns = rows[old], columns[old] + stride * digits
            entries, stride = entries[old] * factors[old, digits], stride * len(matrix)
        entries *= self._phases[0, columns] + 1j * self._phases[1, columns]
        starts = np.searchsorted(rows, np.arange(len(outcomes) + 1))
        parts = np.array([entries.real, entries.imag], dtype=np.float32)
        return Rows(starts.astype(np.uint32), self._sources[columns], parts)


class Rows(NamedTuple):
    """Some rows of a circuit's matrix, compressed. They give outcomes with no run of it."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    def probabilities(self, states: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The chance of each row's outcome, for each of ``states[chosen]``."""
        found = np.empty((len(chosen), len(self.starts) - 1), dtype=np.float32)
        _squared_overlaps(*self, states, chosen, found)
        return found


@compiled(nogil=True, _nrt=False)
def _squared_overlaps(
    starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    states: np.ndarray,
    chosen: np.ndarray,
    found: np.ndarray,
) -> None:
    for index in range(len(chosen)):
        state = states[chosen[index]]
        state_imaginary = state[len(state) // 2 :]
        for row in range(len(starts) - 1):
            real = imaginary = np.float32(0)
            for term in range(starts[row], starts[row + 1]):
                x, y = state[columns[term]], state_imaginary[columns[term]]
                real += entries[0, term] * x - entries[1, term] * y
                imaginary += entries[0, term] * y + entries[1, term] * x
            found[index, row] = real * real + imaginary * imaginary


@compiled(nogil=True, _nrt=False)
def _permute(
    states: np.ndarray,
    chosen: np.ndarray,
    sources: np.ndarray,
    phases: np.ndarray,
    results: np.ndarray,
) -> None:
    size = len(sources)
    for index in range(len(chosen)):
        state, result = states[chosen[index]], results[index]
        state_imaginary, result_imaginary = state[size:], result[size:]
        for i in range(size):
            real, imaginary = state[sources[i]], state_imaginary[sources[i]]
            result[i] = phases[0, i] * real - phases[1, i] * imaginary
            result_imaginary[i] = phases[0, i] * imaginary + phases[1, i] * real


def factor(circuit: Plan, registers: Sequence[Sequence[int]]) -> Factored | None:
    """The cheap form, if `circuit` has one. `registers` are runs of wires, from wire 0 on."""
    matrices = _local_matrices(circuit, registers)
    if matrices is None:
        return None
    bits, size = bits_of(wire for wires in registers for wire in wires), circuit.size // 2

    def product(factors: Sequence[np.ndarray]) -> Plan:
        pairs = zip(registers, factors, strict=True)
        maps = [Map((*wires, IMAGINARY), as_real(matrix[None])) for wires, matrix in pairs]
        return Plan(maps, bits, bits, shared=[IMAGINARY])

    undo = product([matrix.conj().T for matrix in matrices])

    def permuted(real_state: np.ndarray) -> np.ndarray:
        return amplitudes(undo.run(circuit.run(np.concatenate([real_state, np.zeros(size)]))))

    # Each basis state carries its own number as its size, and so shows where it went.
    numbered = permuted(np.arange(1.0, size + 1))
    sources = np.clip(np.rint(np.abs(numbered)).astype(int) - 1, 0, size - 1)
    phases = permuted(np.ones(size))
    trial = np.random.default_rng(0).normal(size=size)
    if np.abs(permuted(trial) - phases * trial[sources]).max() > _TOLERANCE:
        return None
    return Factored(sources, phases, matrices, product(matrices))


def _local_matrices(circuit: Plan, registers: Sequence[Sequence[int]]) -> list[np.ndarray] | None:
    """``L M`` takes a basis state to a product of one column of each matrix. Collect them all."""
    rng, size = np.random.default_rng(0), circuit.size // 2
    found: list[list[np.ndarray]] = [[] for _ in registers]
    for _ in range(_MOST_PROBES):
        basis_state = np.zeros(circuit.size)
        basis_state[rng.integers(size)] = 1
        image = amplitudes(circuit.run(basis_state))
        largest = int(np.abs(image).argmax())
        if abs(np.linalg.norm(image) - 1) > _TOLERANCE:
            return None
        for wires, columns in zip(registers, found, strict=True):
            values = np.arange(1 << len(wires)) << wires[0]
            column = image[largest & ~values[-1] | values] / image[largest]
            column /= np.linalg.norm(column)
            overlap = max((abs(np.vdot(known, column)) for known in columns), default=0.0)
            if overlap < _TOLERANCE:
                columns.append(column)
            elif overlap < 1 - _TOLERANCE:
                return None
        if all(len(columns) == len(columns[0]) for columns in found):
            return [np.transpose(columns) for columns in found]
    return None
