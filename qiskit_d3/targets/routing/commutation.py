"""Which two-qubit gates of a circuit may change places, and which cancel.

With all one-qubit gates moved to the end, each CZ becomes a CZ along some axis of either qubit. Two
such gates commute if their axes are parallel on each qubit that they share.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from qiskit_d3.targets.synthesis.gates import ONE, TOLERANCE, Gate, Z


@dataclass(eq=False)
class Coupling:
    """A CZ, between ``frames[q]`` and its inverse on each of its two qubits q."""

    frames: dict[int, np.ndarray]

    @property
    def qubits(self) -> tuple[int, int]:
        a, b = self.frames
        return a, b

    def around(self, middle: list[Gate], wires: Iterable[int]) -> list[Gate]:
        """The gates, with its qubits on `wires`, given a way `middle` to apply their CZ."""
        before = [Gate((w,), frame) for w, frame in zip(wires, self.frames.values(), strict=True)]
        return [*before, *middle, *(Gate(gate.wires, gate.matrix.conj().T) for gate in before)]


def _alignment(frame: np.ndarray, other: np.ndarray) -> int:
    """1 if the two frames have one Z axis, −1 if opposite ones, and else 0."""
    along, across = np.abs(frame @ other[0].conj())
    return 1 if across < TOLERANCE else -1 if along < TOLERANCE else 0


class Network:
    """The couplings of `gates` on `width` qubits, followed by ``frames[q]`` on each qubit q."""

    def __init__(self, gates: Iterable[Gate], width: int) -> None:
        self.frames = [ONE] * width
        self._couplings: dict[Coupling, None] = {}
        self._on_qubit: list[list[Coupling]] = [[] for _ in range(width)]
        for wires, matrix in gates:
            if len(wires) == 1:
                self.frames[wires[0]] = matrix @ self.frames[wires[0]]
            else:
                self._add_cz(*wires)

    @property
    def couplings(self) -> list[Coupling]:
        return list(self._couplings)

    def _last_along_z(self, qubit: int) -> Iterator[Coupling]:
        """The couplings on `qubit` that a Z at the end would commute with, last first."""
        return takewhile(
            lambda coupling: _alignment(coupling.frames[qubit], self.frames[qubit]),
            reversed(self._on_qubit[qubit]),
        )

    def _add_cz(self, a: int, b: int) -> None:
        same_pair = (coupling for coupling in self._last_along_z(a) if b in coupling.frames)
        twin = next((coupling for coupling in same_pair if coupling in self._last_along_z(b)), None)
        if twin is None:
            self._couplings[new := Coupling({a: self.frames[a], b: self.frames[b]})] = None
            self._on_qubit[a].append(new)
            self._on_qubit[b].append(new)
            return
        self._remove(twin)
        # Two CZ cancel. For an opposite axis on one qubit, a Z on the other is left.
        opposite = [q for q in (a, b) if _alignment(twin.frames[q], self.frames[q]) < 0]
        for qubit in opposite:
            self.frames[a + b - qubit] = Z @ self.frames[a + b - qubit]
        if len(opposite) == 2:
            self.frames[a] = -self.frames[a]

    def _remove(self, coupling: Coupling) -> None:
        del self._couplings[coupling]
        for qubit in coupling.qubits:
            self._on_qubit[qubit].remove(coupling)

    def drop_unmeasurable(self) -> None:
        """Drop the last couplings that are diagonal, which no measurement in Z can see."""
        for coupling in reversed(self.couplings):
            if all(coupling in self._last_along_z(qubit) for qubit in coupling.qubits):
                self._remove(coupling)

    def predecessors(self) -> dict[Coupling, dict[int, list[Coupling]]]:
        """For each coupling and each of its qubits, those there that must come before it."""
        found: dict[Coupling, dict[int, list[Coupling]]] = {c: {} for c in self._couplings}
        for qubit, couplings in enumerate(self._on_qubit):
            earlier: list[Coupling] = []
            for index, coupling in enumerate(couplings):
                if index and not _alignment(
                    coupling.frames[qubit], couplings[index - 1].frames[qubit]
                ):
                    earlier = couplings[:index]
                found[coupling][qubit] = earlier
        return found
