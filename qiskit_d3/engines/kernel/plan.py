"""Ordering small matrices into passes over a vector, and running those."""

from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from hashlib import sha256
from itertools import pairwise

import numpy as np

from qiskit_d3.engines.kernel import loops
from qiskit_d3.engines.kernel.blocks import Map, fuse
from qiskit_d3.engines.kernel.loops import LANE_BITS, LANES
from qiskit_d3.engines.kernel.tables import TableBuilder
from qiskit_d3.engines.kernel.vectors import empty_vectors
from qiskit_d3.storage.cache import cached

_LOOK_AHEAD = 48  # blocks
_MIN_TILE_BITS = 5  # even if a small vector then leaves some lanes idle
_MAX_TILE_BITS = 10  # with its lanes, a tile is then at most 256 KiB
_SMALLEST_TO_SHARE = 1 << 20  # numbers in a vector; a smaller one is not worth several threads
_NUMBERS_PER_THREAD = 1 << 17  # of a batch; fewer take about as long as starting a thread

_batch_threads = ContextVar("batch_threads", default=1)


@contextmanager
def batches_on(threads: int) -> Iterator[None]:
    """Within this, a batch of small vectors is shared among so many threads."""
    token = _batch_threads.set(threads)
    try:
        yield
    finally:
        _batch_threads.reset(token)


class Passes:
    """`maps` in turn, from a vector on the bits `given` to one on the bits `wanted`.

    A vector's index holds its bits in the order of their labels, the lowest first. A bit that it
    lacks is 0: one that is not given joins when it is first needed, and of one that is not wanted
    only the part with 0 is kept, after its last map. That makes ancillas cheap.

    Maps that have only `shared` bits in common must commute.
    """

    def __init__(
        self,
        maps: Sequence[Map],
        given: Collection[int],
        wanted: Collection[int],
        shared: Collection[int] = (),
    ) -> None:
        self.size = 1 << len(wanted)
        #: The length of the largest vector on the way.
        self.largest = 1 << max(len(given), len(wanted))
        pair_bits = max((len(entry.bits) for entry in maps), default=0)
        blocks = fuse(maps, pair_bits, pair_bits + 2, shared)
        #: For each of `maps`, its own row in the tables, and that of its block.
        self._part_rows, self._block_rows = np.zeros((2, len(maps)), dtype=np.intp)
        builder, waiting, present = TableBuilder(maps), list(range(len(blocks))), set(given)
        while waiting or not builder.passes:
            needed = {bit for index in waiting for bit in blocks[index].whole.bits}
            room = min(max(len(present | needed) - LANE_BITS, _MIN_TILE_BITS), _MAX_TILE_BITS)
            tile, taken = _choose_tile(
                [blocks[i].whole.bits for i in waiting[:_LOOK_AHEAD]], room, set(shared)
            )
            taken = [waiting[position] for position in taken]
            waiting = [index for index in waiting if index not in set(taken)]
            kept = {*wanted, *(bit for index in waiting for bit in blocks[index].whole.bits)}
            after = (present | tile) & kept if waiting else set(wanted)
            rows = builder.add_pass([blocks[index] for index in taken], tile, present, after, room)
            for index, row in zip(taken, rows, strict=True):
                parts = blocks[index].parts
                self._block_rows[parts] = row
                self._part_rows[parts] = row + 1 + np.arange(len(parts))
            present, self.largest = after, max(self.largest, 1 << len(after))
        tables = builder.tables()
        self._tables = {
            np.dtype(precision): tables._replace(
                upper_values=tables.upper_values.astype(precision),
                lower_values=tables.lower_values.astype(precision),
            )
            for precision in (np.float32, np.float64)
        }
        self._tile_size = (tables.passes[:, loops.ROWS].max() + loops.MAX_SIZE) * LANES

    @classmethod
    def cached(cls, maps: Sequence[Map], *bits: Collection[int]) -> "Passes":
        """The plan for these arguments, from an earlier run if that had the very same."""
        distinct = {id(entry.matrices): entry.matrices for entry in maps}
        number = {key: n for n, key in enumerate(distinct)}
        content = sha256(b"".join(matrices.tobytes() for matrices in distinct.values())).digest()
        layout = [(entry.bits, number[id(entry.matrices)], len(entry.matrices)) for entry in maps]
        return cached((content, layout, [*map(list, bits)]), partial(cls, maps, *bits))

    def run(self, vector: np.ndarray, threads: int = 1) -> np.ndarray:
        """The result for one `vector`, with no fault."""
        if self.largest < _SMALLEST_TO_SHARE:
            result, first = empty_vectors(1, self.size, vector.dtype), np.zeros(1, dtype=np.intp)
            self.run_batch(vector[None], first, result, first)
            return result[0]
        tables, faults = self._tables[vector.dtype], self._no_faults(1)[0]
        tiles = empty_vectors(threads, self._tile_size, vector.dtype)
        with ThreadPoolExecutor(threads) as pool:
            for number, entry in enumerate(tables.passes):
                target = vector
                if not entry[loops.IN_PLACE]:
                    (target,) = empty_vectors(1, entry[loops.LENGTH], vector.dtype)
                work = partial(loops.run_pass, tables, number, faults, vector, target)
                shares = pairwise(np.linspace(0, entry[loops.TILES], threads + 1, dtype=np.intp))
                list(pool.map(work, tiles, *zip(*shares, strict=True)))
                vector = target
        return vector

    def run_batch(
        self,
        vectors: np.ndarray,
        chosen: np.ndarray,
        results: np.ndarray,
        places: np.ndarray,
        faults: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """Put the result for each of ``vectors[chosen]`` into ``results[places]``.

        `faults` has three arrays: the position in `chosen`, the number of a map, and that of the
        matrix that it takes there.
        """
        choices = self._no_faults(len(chosen))
        if faults is not None:
            positions, parts, matrices = faults
            choices[positions, self._part_rows[parts]] = matrices
            choices[positions, self._block_rows[parts]] = 1
        dtype, threads = vectors.dtype, 1
        if self.largest < _SMALLEST_TO_SHARE:  # each thread needs two spare vectors
            worth = len(chosen) * self.largest // _NUMBERS_PER_THREAD
            threads = max(min(_batch_threads.get(), worth), 1)
        spares = [empty_vectors(2, self.largest, dtype) for _ in range(threads)]
        tables, tiles = self._tables[dtype], empty_vectors(threads, self._tile_size, dtype)

        def work(n: int) -> None:
            own = slice(n * len(chosen) // threads, (n + 1) * len(chosen) // threads)
            source, target = (vectors, chosen[own]), (results, places[own])
            loops.run_batch(tables, choices[own], *source, *target, spares[n], tiles[n])

        if threads == 1:
            work(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, range(threads)))

    def _no_faults(self, count: int) -> np.ndarray:
        return np.zeros((count, len(self._tables[np.dtype(float)].maps)), dtype=np.int16)


def _choose_tile(
    bits_of: Sequence[tuple[int, ...]], room: int, shared: set[int]
) -> tuple[set[int], list[int]]:
    """Up to `room` bits within which many of the next blocks can run, and those blocks."""

    def within(tile: set[int]) -> tuple[list[int], list[set[int]]]:
        """The blocks that can run, and the tiles that would let one more run."""
        taken, larger, held_up = [], [], set[int]()
        for index, bits in enumerate(bits_of):
            if held_up.isdisjoint(bits):
                if tile.issuperset(bits):
                    taken.append(index)
                    continue
                if len(tile.union(bits)) <= room or not tile:
                    larger.append(tile.union(bits))
            held_up.update(bit for bit in bits if bit not in shared)
        return taken, larger

    def grown(tile: set[int]) -> tuple[set[int], list[int]]:
        taken, larger = within(tile)
        if not larger:
            return tile, taken
        return grown(
            max(larger, key=lambda more: (len(within(more)[0]) - len(taken)) / len(more - tile))
        )

    starts = within(set())[1][:4] or [set()]
    return max(map(grown, starts), key=lambda choice: len(choice[1]))
