"""A cheap form of a circuit, found by running its small parts.

With no fault, a pure-gauge step is a diagonal and then one matrix per link. A basis change is a
permutation and then one matrix per link. Both have the form ``L M``: M permutes the basis states
and gives them phases, and L is a product over links and sites.

The circuit is cut into parts on a few links. Each part takes over the L of those before it, and
is probed for that form on its own links alone.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qiskit_d3.engines.aer_trajectories.vectors import IMAGINARY, amplitudes, as_real, bits_of
from qiskit_d3.engines.kernel import Map, Passes, empty_vectors
from qiskit_d3.storage.compiled import compiled

TOLERANCE = 1e-9
#: The number of a basis state is looked up in two halves, of which the lower has so many bits.
_LOW_BITS = 12
_CACHED_AMPLITUDES = 1 << 16
_MOST_ENTRIES_PER_AMPLITUDE, _MOST_ENTRIES = 5, 1 << 21

#: The wires of a link or site.
RegisterWires = tuple[int, ...]

_REGISTERS_OF_A_PART = 4  # a plaquette
_MOST_PROBES = 200


class Permutation(NamedTuple):
    """``(Mψ)[i] = phases[i] ψ[sources[i]]``, for a state on these `wires` alone."""

    wires: Sequence[int]
    sources: np.ndarray
    phases: np.ndarray


class Factor(NamedTuple):
    """The circuit's maps with these `numbers`. With no fault, they come to `permutation`.

    `plan` runs them with faults, on the whole state. Its own maps from `first` on are those.
    """

    numbers: np.ndarray
    permutation: Permutation
    plan: Passes
    first: int


class _Tables(NamedTuple):
    """By part: basis state i has the row ``low[i & mask] + high[i >> _LOW_BITS]`` of the others."""

    low: np.ndarray
    high: np.ndarray
    flips: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, permutations: Sequence[Permutation], size: int) -> "_Tables":
        low, high, flips = [], [], list[np.ndarray]()
        for wires, sources, _ in permutations:
            places, first_row = range(len(wires)), sum(map(len, flips))
            low.append(_move_bits(np.arange(min(size, 1 << _LOW_BITS)), wires, places))
            high.append(_move_bits(np.arange(0, size, 1 << _LOW_BITS), wires, places) + first_row)
            flips.append(_move_bits(sources ^ np.arange(len(sources)), places, wires))
        phases = np.concatenate([each.phases for each in permutations]).astype(np.complex64)
        rows = np.array(low, np.uint32), np.array(high, np.uint32)
        return cls(*rows, np.concatenate(flips).astype(np.uint32), phases)


def _move_bits(numbers: np.ndarray, old: Sequence[int], new: Sequence[int]) -> np.ndarray:
    return np.asarray(sum((numbers >> a & 1) << b for a, b in zip(old, new, strict=True)))


class Factored:
    """The `parts` in turn, and then `local`, which is the product of `matrices`."""

    def __init__(self, parts: Sequence[Factor], matrices: list[np.ndarray], local: Passes) -> None:
        self.parts, self._matrices, self._local = parts, matrices, local
        self._size = local.size // 2
        self._tables = _Tables.of([part.permutation for part in parts], self._size)

    def run_batch(
        self, states: np.ndarray, chosen: np.ndarray, results: np.ndarray, places: np.ndarray
    ) -> None:
        """As `Passes.run_batch`, with no fault."""
        # A few states at a time, so that they are still in the cache for the second half.
        group = max(1, _CACHED_AMPLITUDES // self._size)
        for start in range(0, len(chosen), group):
            some = slice(start, start + group)
            permuted = self._permuted(states, chosen[some], 0, len(self.parts))
            self._local.run_batch(permuted, np.arange(len(permuted)), results, places[some])

    def run_faulty(
        self, state: np.ndarray, maps: np.ndarray, matrices: np.ndarray, result: np.ndarray
    ) -> None:
        """These `maps` take these `matrices`. Only a part that holds one runs gate by gate."""
        states, only, done = state[None], np.zeros(1, dtype=np.intp), 0
        for number, part in enumerate(self.parts):
            if (own := np.isin(maps, part.numbers)).any():
                if done < number:
                    states = self._permuted(states, only, done, number)
                within = part.first + np.searchsorted(part.numbers, maps[own])
                before, states = states, empty_vectors(1, len(state), state.dtype)
                part.plan.run_batch(before, only, states, only, (0 * within, within, matrices[own]))
                done = number + 1
        if done < len(self.parts):
            states = self._permuted(states, only, done, len(self.parts))
        self._local.run_batch(states, only, result[None], only)

    def _permuted(self, states: np.ndarray, chosen: np.ndarray, first: int, end: int) -> np.ndarray:
        results = empty_vectors(len(chosen), states.shape[1], states.dtype)
        _permute(self._tables, first, end, states, chosen, results)
        return results

    def rows(self, outcomes: np.ndarray) -> "Rows | None":
        """These rows of ``L M``, unless they have so many entries that the whole is quicker."""
        rows, columns = np.arange(len(outcomes)), np.zeros_like(outcomes)
        entries, stride = np.ones(len(outcomes), dtype=complex), 1
        for matrix in self._matrices:
            factors = matrix[outcomes[rows] // stride % len(matrix)]
            old, digits = np.nonzero(np.abs(factors) > TOLERANCE)
            if len(old) > min(_MOST_ENTRIES_PER_AMPLITUDE * self._size, _MOST_ENTRIES):
                return None
            rows, columns = rows[old], columns[old] + stride * digits
            entries, stride = entries[old] * factors[old, digits], stride * len(matrix)
        tables = self._tables
        for low, high in zip(tables.low[::-1], tables.high[::-1], strict=True):
            row = low[columns % len(low)] + high[columns >> _LOW_BITS]
            columns, entries = columns ^ tables.flips[row], entries * tables.phases[row]
        starts = np.searchsorted(rows, np.arange(len(outcomes) + 1))
        parts = np.array([entries.real, entries.imag], dtype=np.float32)
        return Rows(starts.astype(np.uint32), columns.astype(np.uint32), parts)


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


@compiled(nogil=True)
def _permute(
    tables: _Tables,
    first: int,
    end: int,
    states: np.ndarray,
    chosen: np.ndarray,
    results: np.ndarray,
) -> None:
    """The parts from `first` to before `end`, in one pass over the states."""
    size, length = states.shape[1] // 2, tables.low.shape[1]
    sources, phases = np.empty(length, dtype=np.uint32), np.empty(length, dtype=np.complex64)
    for start in range(0, size, length):
        for i in range(length):
            sources[i], phases[i] = start + i, 1
        for part in range(end - 1, first - 1, -1):
            low, high = tables.low[part], tables.high[part]
            for i in range(length):
                source = np.uintp(sources[i])
                row = low[source & np.uintp(length - 1)] + high[source >> np.uintp(_LOW_BITS)]
                sources[i] ^= tables.flips[row]
                phases[i] *= tables.phases[row]
        for index in range(len(chosen)):
            state, result = states[chosen[index]], results[index, start:]
            state_imaginary, result_imaginary = state[size:], result[size:]
            for i in range(length):
                real, imaginary = state[sources[i]], state_imaginary[sources[i]]
                result[i] = phases[i].real * real - phases[i].imag * imaginary
                result_imaginary[i] = phases[i].real * imaginary + phases[i].imag * real


def factor(maps: Sequence[Map], registers: Sequence[RegisterWires]) -> Factored | None:
    """The cheap form, if `maps` have one. `registers` are runs of wires, from wire 0 on."""
    local = {register: np.eye(1 << len(register), dtype=complex) for register in registers}
    parts = []
    for own, numbers in _cut(maps, registers):
        if not numbers:
            return None
        inner = [*_maps_of({r: local[r] for r in own}), *(maps[number] for number in numbers)]
        if (matrices := _local_matrices(_plan(inner, own), own)) is None:
            return None
        local |= matrices
        inner += _maps_of({register: matrix.conj().T for register, matrix in matrices.items()})
        if (permutation := _permutation(_plan(inner, own), own)) is None:
            return None
        parts.append(Factor(np.array(numbers), permutation, _plan(inner, registers), len(own)))
    if not parts:
        return None
    return Factored(parts, list(local.values()), _plan(_maps_of(local), registers))


def _maps_of(matrices: dict[RegisterWires, np.ndarray]) -> list[Map]:
    return [Map((*wires, IMAGINARY), as_real(matrix[None])) for wires, matrix in matrices.items()]


def _wires(registers: Sequence[RegisterWires]) -> list[int]:
    return [wire for register in registers for wire in register]


def _plan(maps: Sequence[Map], registers: Sequence[RegisterWires]) -> Passes:
    bits = bits_of(_wires(registers))
    return Passes.cached(maps, bits, bits, [IMAGINARY])


def _cut(
    maps: Sequence[Map], registers: Sequence[RegisterWires]
) -> Iterator[tuple[Sequence[RegisterWires], list[int]]]:
    """Each part's registers and the numbers of its maps. An ancilla leaves a part with none."""
    waiting = {number: set(entry.bits) - {IMAGINARY} for number, entry in enumerate(maps)}
    if len(registers) <= _REGISTERS_OF_A_PART:
        yield registers, list(waiting)
        return
    joining = {n for n, wires in waiting.items() if not any(map(wires.issubset, registers))}

    def can_run(own: Sequence[RegisterWires]) -> list[int]:
        free, numbers = set(_wires(own)), []
        for number, wires in waiting.items():
            if wires <= free:
                numbers.append(number)
            else:
                free -= wires
        return numbers

    while waiting:
        choices = ((own, can_run(own)) for own in combinations(registers, _REGISTERS_OF_A_PART))
        own, numbers = max(choices, key=lambda c: (len(joining.intersection(c[1])), len(c[1])))
        yield own, numbers
        for number in numbers:
            del waiting[number]


def _permutation(circuit: Passes, registers: Sequence[RegisterWires]) -> Permutation | None:
    size = circuit.size // 2

    def image(real_state: np.ndarray) -> np.ndarray:
        return amplitudes(circuit.run(np.concatenate([real_state, np.zeros(size)])))

    # Each basis state carries its own number as its size, and so shows where it went.
    numbered = image(np.arange(1.0, size + 1))
    sources = np.clip(np.rint(np.abs(numbered)).astype(int) - 1, 0, size - 1)
    phases, trial = image(np.ones(size)), np.random.default_rng(0).normal(size=size)
    if np.abs(image(trial) - phases * trial[sources]).max() > TOLERANCE:
        return None
    return Permutation(_wires(registers), sources, phases)


def _local_matrices(
    circuit: Passes, registers: Sequence[RegisterWires]
) -> dict[RegisterWires, np.ndarray] | None:
    """``L M`` takes a basis state to a product of one column of each matrix. Collect them all."""
    rng, size = np.random.default_rng(0), circuit.size // 2
    found: dict[RegisterWires, list[np.ndarray]] = {register: [] for register in registers}
    for _ in range(_MOST_PROBES):
        basis_state = np.zeros(circuit.size)
        basis_state[rng.integers(size)] = 1
        image = amplitudes(circuit.run(basis_state))
        largest = int(np.abs(image).argmax())
        if abs(np.linalg.norm(image) - 1) > TOLERANCE:
            return None
        for wires, columns in found.items():
            values = np.arange(1 << len(wires)) << _wires(registers).index(wires[0])
            column = image[largest & ~values[-1] | values] / image[largest]
            column /= np.linalg.norm(column)
            overlap = max((abs(np.vdot(known, column)) for known in columns), default=0.0)
            if overlap < TOLERANCE:
                columns.append(column)
            elif overlap < 1 - TOLERANCE:
                return None
        if all(len(columns) == len(columns[0]) for columns in found.values()):
            return {wires: _in_order(np.transpose(columns)) for wires, columns in found.items()}
    return None


def _in_order(matrix: np.ndarray) -> np.ndarray:
    """Large entries go near the diagonal, so that M moves amplitudes as little as it can."""
    return matrix[:, linear_sum_assignment(np.abs(matrix), maximize=True)[1]]
