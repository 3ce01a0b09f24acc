"""Writing a plan's passes as the flat arrays that the compiled loops read."""

from collections.abc import Sequence

import numpy as np

from qiskit_d3.engines.kernel import loops
from qiskit_d3.engines.kernel.blocks import ROUNDING, FusedMap, Map
from qiskit_d3.engines.kernel.loops import LANE_BITS


def _offsets(bits: Sequence[int | None], vector: Sequence[int]) -> np.ndarray:
    """Where each value of `bits` lies in a vector on the bits `vector`; negative if nowhere.

    None stands for a bit that only fills up the lanes, and moves nothing.
    """
    offsets = np.zeros(1, dtype=np.int64)
    for bit in bits:
        stride = 0 if bit is None else 1 << vector.index(bit) if bit in vector else -(1 << 50)
        offsets = np.concatenate([offsets, offsets + stride])
    return offsets


class TableBuilder:
    """Collects the passes, for blocks that are made of `maps`."""

    def __init__(self, maps: Sequence[Map]) -> None:
        self._parts = maps
        self.passes: list[list[int]] = []
        self._maps: list[list[int]] = []
        self._offsets, self._spreads, self._matrices = _Stack(), _Stack(), _Stack()
        self._known: dict[object, int] = {}

    def add_pass(
        self, blocks: list[FusedMap], tile: set[int], before: set[int], after: set[int], room: int
    ) -> list[int]:
        """Returns each block's row of the maps."""
        others = sorted((before & after) - tile)
        lanes: list[int | None] = [*others[:LANE_BITS], *[None] * (LANE_BITS - len(others))]
        # Spare room goes to the lowest bits left, which keeps a tile's numbers close together.
        filling = others[LANE_BITS:][: max(room - len(tile), 0)]
        rows, tiles = sorted(tile.union(filling)), others[LANE_BITS + len(filling) :]
        tiles += sorted(after - before - tile)
        first, block_rows = len(self._maps), []
        for block in blocks:
            block_rows.append(len(self._maps))
            parts = [self._parts[number] for number in block.parts]
            if all(len(part.matrices) == 1 for part in parts):  # they never run singly
                parts = []
            self._add_map(block.whole, rows, len(parts))
            for part in parts:
                self._add_map(part, rows, 0)
        read, write = (
            self._offsets.add(np.concatenate([_offsets(b, vector) for b in (lanes, rows, tiles)]))
            for vector in (sorted(before), sorted(after))
        )
        in_place = bool(self.passes) and before == after
        counts, maps = [1 << len(tiles), 1 << len(rows)], [first, len(self._maps)]
        self.passes.append([*counts, *maps, read, write, in_place, 1 << len(after)])
        return block_rows

    def _add_map(self, entry: Map, rows: list[int], parts: int) -> None:
        size = 1 << len(entry.bits)
        assert size <= loops.MAX_SIZE
        if id(entry.matrices) not in self._known:
            stacked = np.zeros((len(entry.matrices) * size, loops.MAX_SIZE))
            stacked[:, :size] = entry.matrices.reshape(-1, size)
            self._known[id(entry.matrices)] = self._matrices.add(stacked)
        if (place := tuple(map(rows.index, entry.bits))) not in self._known:
            self._known[place] = self._spreads.add(_offsets(entry.bits, rows))
        self._maps.append([self._known[id(entry.matrices)], parts, self._known[place], size])

    def tables(self) -> loops.Tables:
        stacked = self._matrices.joined(np.zeros((0, loops.MAX_SIZE)))
        stacked[np.abs(stacked) < ROUNDING] = 0
        upper, lower = stacked[::2], stacked[1::2]
        pairs, columns = np.nonzero((upper != 0) | (lower != 0))
        empty = np.zeros(0, dtype=np.int64)
        return loops.Tables(
            passes=np.array(self.passes, dtype=np.int64),
            offsets=self._offsets.joined(empty),
            maps=np.array(self._maps, dtype=np.int64).reshape(-1, 4),
            spreads=self._spreads.joined(empty),
            starts=np.searchsorted(pairs, np.arange(len(upper) + 1)).astype(np.uint32),
            columns=columns.astype(np.uint8),
            upper_values=upper[pairs, columns],
            lower_values=lower[pairs, columns],
        )


class _Stack:
    """Arrays that are laid end to end."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []
        self._length = 0

    def add(self, array: np.ndarray) -> int:
        """Returns where it starts."""
        self._arrays.append(array)
        self._length += len(array)
        return self._length - len(array)

    def joined(self, empty: np.ndarray) -> np.ndarray:
        return np.concatenate([empty, *self._arrays])
