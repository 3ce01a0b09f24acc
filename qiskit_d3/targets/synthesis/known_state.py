"""Dropping the CZ that do nothing, in a circuit that starts with all qubits in 0.

The first layer acts on a known state. A uniform link, for one, is the same after any permutation,
so the gates that multiply other links into it can go.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qiskit_d3.targets.synthesis.blocks import simplified
from qiskit_d3.targets.synthesis.gates import TOLERANCE, Gate, Z

_MOST_QUBITS = 12  # of a state that is followed


@dataclass(eq=False)
class _Cluster:
    """Qubits that are entangled with no others. Axis i of `state` is that of ``wires[i]``."""

    wires: list[int]
    state: np.ndarray

    def part(self, bits: dict[int, int]) -> np.ndarray:
        """A view of the amplitudes in which some wires hold these `bits`."""
        return self.state[*(bits.get(wire, slice(None)) for wire in self.wires), ...]

    def never(self, bits: dict[int, int]) -> bool:
        return bool(np.abs(self.part(bits)).max() < TOLERANCE)


def shortened(gates: Iterable[Gate], width: int) -> list[Gate]:
    """As `from_zeros`. Cancelling gates can leave others idle, and the other way round."""
    return from_zeros(simplified(from_zeros(gates, width), width), width)


def from_zeros(gates: Iterable[Gate], width: int) -> list[Gate]:
    """Gates that make the same state as `gates`, up to its phase."""
    known = {wire: _Cluster([wire], np.array([1, 0], dtype=complex)) for wire in range(width)}
    kept = []
    for gate in gates:
        for needed in [gate] if len(gate.wires) == 1 else _in_place_of_cz(known, *gate.wires):
            _follow(known, needed)
            kept.append(needed)
    return kept


def _in_place_of_cz(known: dict[int, _Cluster], a: int, b: int) -> list[Gate]:
    """If one of the pair's four outcomes never occurs, Z gates give the other three their signs."""
    for (x, y), wires in {(1, 1): (), (1, 0): (a,), (0, 1): (b,), (0, 0): (a, b)}.items():
        if any(known[wire].never({a: x, b: y}) for wire in (a, b) if wire in known):
            return [Gate((wire,), Z) for wire in wires]
    return [Gate((a, b))]


def _follow(known: dict[int, _Cluster], gate: Gate) -> None:
    clusters = list(dict.fromkeys(known[wire] for wire in gate.wires if wire in known))
    wires = [wire for cluster in clusters for wire in cluster.wires]
    if len(wires) > _MOST_QUBITS or not set(gate.wires) <= set(wires):
        for wire in wires:
            del known[wire]
        return
    cluster, *others = clusters
    for other in others:
        cluster.wires, cluster.state = wires, np.multiply.outer(cluster.state, other.state)
        known.update(dict.fromkeys(wires, cluster))
    if len(gate.wires) == 2:
        cluster.part(dict.fromkeys(gate.wires, 1))[...] *= -1
    else:
        axis = wires.index(gate.wires[0])
        cluster.state = np.moveaxis(np.tensordot(gate.matrix, cluster.state, (1, axis)), 0, axis)
