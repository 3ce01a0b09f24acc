"""Fusing runs of gates into a few multiplexed matrices, and applying those with Aer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit_aer.quantum_info.states.aer_state import AerState

# Aer's time goes with 2^targets, and controls are nearly free up to about this many wires.
_MAX_TARGETS = 3
_MAX_WIRES = 7


class Matrix(NamedTuple):
    """A linear map, not always unitary, on `wires` in Qiskit's bit order."""

    entries: np.ndarray
    wires: tuple[int, ...]

    @property
    def targets(self) -> set[int]:
        """The wires whose bit it can change."""
        rows, columns = np.nonzero(np.abs(self.entries) > 1e-14)
        changed = np.bitwise_or.reduce(rows ^ columns)
        return {wire for bit, wire in enumerate(self.wires) if changed >> bit & 1}


@dataclass
class Block:
    """Gates, by their index in the circuit, that change only `targets`."""

    gates: dict[int, Matrix] = field(default_factory=dict)
    wires: set[int] = field(default_factory=set)
    targets: set[int] = field(default_factory=set)

    def absorb(self, gates: Mapping[int, Matrix]) -> bool:
        """Take `gates` if they fit."""
        wires = self.wires.union(*(gate.wires for gate in gates.values()))
        targets = self.targets.union(*(gate.targets for gate in gates.values()))
        if len(wires) > _MAX_WIRES or len(targets) > _MAX_TARGETS:
            return False
        self.gates.update(gates)
        self.wires, self.targets = wires, targets
        return True

    @cached_property
    def multiplexer(self) -> tuple[list[int], list[int], list[np.ndarray]]:
        """Controls, targets, and the matrix on the targets for each value of the controls."""
        targets = sorted(self.targets) or [min(self.wires)]
        controls = sorted(self.wires.difference(targets))
        size, order = 2 ** len(targets), [*reversed(controls), *reversed(targets)]
        product = np.tile(np.eye(size, dtype=complex), (2 ** len(controls), 1))
        product = product.reshape(*(2,) * len(order), size)
        for entries, wires in self.gates.values():
            axes = [order.index(wire) for wire in reversed(wires)]
            moved = np.moveaxis(product, axes, range(len(axes)))
            moved = (entries @ moved.reshape(len(entries), -1)).reshape(moved.shape)
            product = np.moveaxis(moved, range(len(axes)), axes)
        return controls, targets, list(product.reshape(-1, size, size))


def fuse(gates: Sequence[Matrix]) -> list[Block]:
    """Each gate joins the first block that it fits and that nothing on its wires comes after."""
    blocks: list[Block] = []
    latest: dict[int, int] = {}
    waiting: dict[int, dict[int, Matrix]] = {}

    def place(group: dict[int, Matrix]) -> None:
        wires = {wire for gate in group.values() for wire in gate.wires}
        position = max(latest.get(wire, 0) for wire in wires)
        while position < len(blocks) and not blocks[position].absorb(group):
            position += 1
        if position == len(blocks):
            blocks.append(Block())
            blocks[-1].absorb(group)
        latest.update(dict.fromkeys(wires, position))

    for index, gate in enumerate(gates):
        if len(gate.wires) > 1:
            earlier = {i: g for wire in gate.wires for i, g in waiting.pop(wire, {}).items()}
            place({**earlier, index: gate})
        elif (
            (wire := gate.wires[0]) in latest
            and wire not in waiting
            and wire in blocks[latest[wire]].targets
        ):
            place({index: gate})
        else:  # it would only use up a target here; the wire's next block may need one anyway
            waiting.setdefault(wire, {})[index] = gate
    for group in waiting.values():
        place(group)
    return blocks


def apply_blocks(
    state: np.ndarray, blocks: Sequence[Block], faults: Mapping[int, Matrix], threads: int
) -> np.ndarray:
    """Run `blocks` on Aer. Each of `faults` follows the gate of its index.

    A block with no fault is one operation; only the others run gate by gate.
    """
    simulator = AerState(method="statevector", max_parallel_threads=threads, fusion_enable=False)
    simulator.initialize(state)
    for block in blocks:
        if faults and not block.gates.keys().isdisjoint(faults):
            for index, gate in block.gates.items():
                for entries, wires in (gate, faults[index]) if index in faults else (gate,):
                    simulator.apply_unitary(list(wires), entries)
            continue
        controls, targets, matrices = block.multiplexer
        if controls:
            simulator.apply_multiplexer(controls, targets, matrices)
        else:
            simulator.apply_unitary(targets, matrices[0])
    simulator.flush()
    evolved = simulator.move_to_ndarray()
    simulator.close()
    return evolved
