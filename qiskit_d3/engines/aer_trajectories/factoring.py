"""A cheap form of a circuit, found by running its small parts.

With no fault, a pure-gauge step is a diagonal and then one matrix per link. A basis change is a
permutation and then one matrix per link. Both have the form ``L M``: M permutes the basis states
and gives them phases, and L is a product over links and sites.

The circuit is cut into parts on a few links. Each part takes over the L of those before it, and
is probed for that form on its own links alone.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from qiskit_d3.engines.aer_trajectories.factored import TOLERANCE, Factor, Factored, Permutation
from qiskit_d3.engines.aer_trajectories.vectors import IMAGINARY, amplitudes, as_real, bits_of
from qiskit_d3.engines.kernel import Map, Passes

#: The wires of a link or site.
RegisterWires = tuple[int, ...]

_REGISTERS_OF_A_PART = 4  # a plaquette
_MOST_PROBES = 200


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
