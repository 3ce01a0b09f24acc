"""Sorting a circuit's operations into blocks, each of which acts on a few tensors.

The state is truncated only between blocks. So a block should hold a whole plaquette or check: most
of the entanglement that their arithmetic makes, it also undoes.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qiskit_d3.engines.mps.row import TensorRow

_NEW_ANCILLAS = 2  # in one block; each doubles its cost
_MAX_AWAY = 3  # wires that have been carried off their own tensors: one link


class Block(NamedTuple):
    """The `operations`, by number, on the tensors at `positions`, which then hold `wires`."""

    positions: list[int]
    operations: list[int]
    #: The ancillas whose last operation is among these. They leave the state.
    released: list[int]
    wires: list[tuple[int, ...]]


def plan_blocks(
    row: TensorRow, wires_of: Sequence[tuple[int, ...]], kept: Collection[int] = ()
) -> list[Block]:
    """Blocks that run all operations, given by their wires, in a valid order.

    Any wire that `row` lacks is an ancilla. It joins the state when it is first needed, and leaves
    after its last operation unless it is `kept`. Data wires end on their own tensors.
    """
    return _Planner(row, wires_of, kept).plan()


class _Planner:
    def __init__(
        self, row: TensorRow, wires_of: Sequence[tuple[int, ...]], kept: Collection[int]
    ) -> None:
        self._row, self._wires_of, self._kept = row, wires_of, kept
        self._homes, self._places = row.homes, row.homes
        self._held = [list(wires) for wires in row.wires]
        self._away: list[int] = []
        #: For each wire, the operations still to come, the next one last.
        self._queues: defaultdict[int, list[int]] = defaultdict(list)
        #: For each ancilla, the first operation that it shares with a data wire.
        self._entries: dict[int, int] = {}
        for index, wires in reversed(list(enumerate(wires_of))):
            for wire in wires:
                self._queues[wire].append(index)
                if wire not in self._homes and any(other in self._homes for other in wires):
                    self._entries[wire] = index
        self._blocks: list[Block] = []
        self._windows = row.windows
        self._windows_at = defaultdict(list)
        for number, window in enumerate(self._windows):
            for position in window:
                self._windows_at[position].append(number)
        #: For each window, the operations between tensors that it could run now.
        self._joining = [self._ready_to_join(window) for window in self._windows]

    def plan(self) -> list[Block]:
        while True:
            best = max(range(len(self._windows)), key=lambda number: len(self._joining[number]))
            if self._joining[best]:
                positions = self._needed(self._windows[best], self._joining[best])
                self._add(positions, self._ready(positions))
                continue
            for position in range(len(self._row)):
                if operations := self._ready([position]):
                    self._add([position], operations)
            waiting = [queue[-1] for queue in self._queues.values() if queue]
            if not waiting:
                break
            self._bring_together(min(waiting))
        for wire in reversed(self._away):
            self._carry(wire, self._homes[wire])
        return self._blocks

    def _ready(self, positions: list[int]) -> list[int]:
        """The operations that can run on the tensors at `positions` with no other before them."""
        inside = {wire for position in positions for wire in self._held[position]}
        room = len(inside) + _NEW_ANCILLAS
        done: defaultdict[int, int] = defaultdict(int)

        def next_on(wire: int) -> int | None:
            queue = self._queues[wire]
            return queue[-1 - done[wire]] if done[wire] < len(queue) else None

        ready, to_look_at = [], sorted(inside)
        while to_look_at:
            if (index := next_on(to_look_at.pop())) is None:
                continue
            wires = self._wires_of[index]
            if outside := [wire for wire in wires if wire not in inside]:
                if len(inside) < room and all(self._may_join(wire, index) for wire in outside):
                    inside.update(outside)
                    to_look_at += wires
            elif all(next_on(wire) == index for wire in wires):
                ready.append(index)
                for wire in wires:
                    done[wire] += 1
                to_look_at += wires
        return sorted(ready)

    def _may_join(self, wire: int, index: int) -> bool:
        """Whether `wire` is a new ancilla that the operation `index` brings into the state."""
        return wire not in self._places and index <= self._entries.get(wire, index)

    def _ready_to_join(self, window: list[int]) -> list[int]:
        return [
            index
            for index in self._ready(window)
            if len({self._places.get(wire) for wire in self._wires_of[index]}) > 1
        ]

    def _needed(self, window: list[int], operations: list[int]) -> list[int]:
        """The part of `window` that `operations` act on."""
        used = {self._places.get(wire) for index in operations for wire in self._wires_of[index]}
        if self._row.snakes:
            return [position for position in window if position in used]
        offsets = [offset for offset, position in enumerate(window) if position in used]
        return window[offsets[0] : offsets[-1] + 1]

    def _add(self, positions: list[int], operations: list[int]) -> None:
        touched = set()
        for index in operations:
            for wire in self._wires_of[index]:
                self._queues[wire].pop()
                touched.add(wire)
        ancillas = sorted(touched.difference(self._homes))
        for ancilla in ancillas:
            if ancilla not in self._places:
                self._put(ancilla, positions[len(positions) // 2])
        released = [each for each in ancillas if not self._queues[each] and each not in self._kept]
        if self._row.snakes and len(positions) > 1:  # an ancilla is measured on its own tensor
            self._append(positions, operations, [])
            for ancilla in released:
                self._append([self._places[ancilla]], [], [ancilla])
        else:
            self._append(positions, operations, released)
        for number in {number for position in positions for number in self._windows_at[position]}:
            self._joining[number] = self._ready_to_join(self._windows[number])

    def _append(self, positions: list[int], operations: list[int], released: list[int]) -> None:
        for ancilla in released:
            self._held[self._places.pop(ancilla)].remove(ancilla)
        wires = [tuple(self._held[position]) for position in positions]
        self._blocks.append(Block(positions, operations, released, wires))

    def _put(self, wire: int, position: int) -> None:
        if wire in self._places:
            self._held[self._places[wire]].remove(wire)
        self._places[wire] = position
        self._held[position].append(wire)
        # A tensor that has only its own wires has them in the row's order.
        own = self._row.wires[position]
        self._held[position].sort(key=lambda held: own.index(held) if held in own else len(own))

    def _bring_together(self, index: int) -> None:
        """Run an operation that no window holds, by carrying its wires to one tensor."""
        wires = self._wires_of[index]
        # The wire with the most still to do gathers a product, and is best moved along.
        present = sorted(set(wires) & set(self._places), key=lambda wire: len(self._queues[wire]))
        if self._row.snakes and len(apart := sorted({self._places[w] for w in present})) > 1:
            self._add(apart, self._ready(apart))
            return
        goal = self._places[present[0]] if present else 0
        for wire in present[1:]:
            if wire in self._homes and wire not in self._away:
                if len(self._away) == _MAX_AWAY:
                    oldest = next(other for other in self._away if other not in wires)
                    self._away.remove(oldest)
                    self._carry(oldest, self._homes[oldest])
                self._away.append(wire)
            self._carry(wire, goal)
        self._add([goal], [index])

    def _carry(self, wire: int, goal: int) -> None:
        for position in self._row.way(self._places[wire], goal)[1:]:
            here = self._places[wire]
            forward = position == (here + 1) % len(self._row) and (self._row.closed or position > 0)
            self._put(wire, position)
            self._add([here, position] if forward else [position, here], [])
