"""The compiled loops. They check no bounds: `plan` makes the tables that they trust.

They take `LANES` numbers as one value, which LLVM keeps in vector registers.
Numba vectorises a loop only if it can prove that safe, and then keeps its sums in memory. That is
four times slower for the short rows of a gate's matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from qiskit_d3.storage.compiled import compiled

LANE_BITS = 5
LANES = 1 << LANE_BITS

# The columns of `Tables.passes`.
TILES, ROWS, FIRST_BLOCK, LAST_BLOCK, READ, WRITE, IN_PLACE, LENGTH = range(8)
# The columns of `Tables.maps`. A block's own row comes first, and those of its parts follow.
MATRIX, PARTS, SPREAD, SIZE = range(4)

#: The largest matrix, in rows.
MAX_SIZE = 64
_LINE = 16  # numbers in a line of the processor's cache


class _Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, LANES))


def _address(context: Any, builder: ir.IRBuilder, kind: types.Array, array: Any, at: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(first, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


@intrinsic
def zeros(_: Any, like: types.Array) -> tuple:
    """Zeros of the precision of the array `like`."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Lanes(like.dtype)(like), build


@intrinsic
def load(_: Any, array: types.Array, at: types.Integer) -> tuple:
    """``array[at : at + LANES]``, with no check of its bounds."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: types.Array, at: types.Integer, lanes: _Lanes) -> tuple:
    """``array[at : at + LANES] = lanes``, with no check of its bounds."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, lanes), build


@intrinsic
def add_multiple(_: Any, total: _Lanes, factor: types.Float, lanes: _Lanes) -> tuple:
    """``total + factor * lanes``."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> Any:
        total, factor, lanes = arguments
        first = builder.insert_element(total, factor, ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        factors = builder.shuffle_vector(first, first, everywhere)
        product = builder.fmul(factors, lanes, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return total(total, total.dtype, lanes), build


class Tables(NamedTuple):
    """A `Passes` as flat arrays.

    A pass cuts the vector into tiles. It copies each tile to the cache as rows of `LANES`
    numbers, applies its blocks to the rows, and copies the tile out again.
    """

    passes: np.ndarray
    #: From a pass's READ or WRITE on: the offsets in the vector of its lanes, rows and tiles.
    #: A row that the vector lacks has a negative one.
    offsets: np.ndarray
    maps: np.ndarray
    #: From a map's SPREAD on: the tile's row for each row of its matrix.
    spreads: np.ndarray
    #: The matrices, stacked; a map's MATRIX is its first row. Each pair of rows lists, from its
    #: start on, the columns in which either has an entry.
    starts: np.ndarray
    columns: np.ndarray
    upper_values: np.ndarray
    lower_values: np.ndarray


@compiled(nogil=True, _nrt=False)
def _in_a_line(offsets: np.ndarray, first_row: int, rows: int) -> bool:
    """Whether rows lie side by side. Their lanes then evict one another, unless copied by line."""
    return rows >= _LINE and offsets[first_row + _LINE - 1] == _LINE - 1


@compiled(nogil=True, _nrt=False)
def run_pass(
    tables: Tables,
    number: int,
    faults: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    tile: np.ndarray,
    first_tile: int,
    last_tile: int,
) -> None:
    """One pass, for some of its tiles. Map m takes its matrix number ``faults[m]``."""
    entry, offsets, maps = tables.passes[number], tables.offsets, tables.maps
    rows, read, write = entry[ROWS], entry[READ], entry[WRITE]
    inputs = rows * LANES  # past the tile, there is room for the inputs of one matrix
    for index in range(first_tile, last_tile):
        start = offsets[read + LANES + rows + index]
        adjacent = offsets[read + LANES - 1] == LANES - 1
        for row in range(rows):
            at = start + offsets[read + LANES + row]
            if at < 0:
                store(tile, row * LANES, zeros(tile))
            elif adjacent:
                store(tile, row * LANES, load(source, at))
            elif not _in_a_line(offsets, read + LANES, rows):
                for lane in range(LANES):
                    place = np.uintp(at + offsets[np.uintp(read + lane)])
                    tile[np.uintp(row * LANES + lane)] = source[place]
            elif row % _LINE == 0:
                for lane in range(LANES):
                    line = at + offsets[np.uintp(read + lane)]
                    for n in range(_LINE):
                        tile[np.uintp((row + n) * LANES + lane)] = source[np.uintp(line + n)]

        block = entry[FIRST_BLOCK]
        while block < entry[LAST_BLOCK]:
            following = block + 1 + maps[block, PARTS]
            # A block with a fault runs as its parts, and any other as one matrix.
            first, last = (block + 1, following) if faults[block] else (block, block + 1)
            for current in range(first, last):
                size, spread = maps[current, SIZE], maps[current, SPREAD]
                matrix = maps[current, MATRIX] + size * faults[current]
                touched, base = tables.spreads[spread + size - 1], 0
                while base < rows:
                    for row in range(size):
                        at = (base + tables.spreads[np.uintp(spread + row)]) * LANES
                        store(tile, inputs + row * LANES, load(tile, at))
                    # Two rows at a time: they share their loads, and their sums overlap in time.
                    for row in range(0, size, 2):
                        upper = lower = zeros(tile)
                        pair = np.uintp((matrix + row) >> 1)
                        for term in range(tables.starts[pair], tables.starts[pair + np.uintp(1)]):
                            column = load(tile, inputs + tables.columns[term] * LANES)
                            upper = add_multiple(upper, tables.upper_values[term], column)
                            lower = add_multiple(lower, tables.lower_values[term], column)
                        store(tile, (base + tables.spreads[np.uintp(spread + row)]) * LANES, upper)
                        store(
                            tile, (base + tables.spreads[np.uintp(spread + row + 1)]) * LANES, lower
                        )
                    base = (base + touched + 1) & ~touched
            block = following

        start = offsets[write + LANES + rows + index]
        adjacent = offsets[write + LANES - 1] == LANES - 1
        for row in range(rows):
            at = start + offsets[write + LANES + row]
            if at < 0:
                continue
            if adjacent:
                store(target, at, load(tile, row * LANES))
            elif not _in_a_line(offsets, write + LANES, rows):
                for lane in range(LANES):
                    place = np.uintp(at + offsets[np.uintp(write + lane)])
                    target[place] = tile[np.uintp(row * LANES + lane)]
            elif row % _LINE == 0:
                for lane in range(LANES):
                    line = at + offsets[np.uintp(write + lane)]
                    for n in range(_LINE):
                        target[np.uintp(line + n)] = tile[np.uintp((row + n) * LANES + lane)]


@compiled(nogil=True, _nrt=False)
def run_batch(
    tables: Tables,
    faults: np.ndarray,
    sources: np.ndarray,
    chosen: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    spares: np.ndarray,
    tile: np.ndarray,
) -> None:
    """All passes, from ``sources[chosen[i]]`` to ``targets[places[i]]`` with ``faults[i]``."""
    last = len(tables.passes) - 1
    for index in range(len(chosen)):
        source, spare = sources[chosen[index]], 0
        for number in range(last + 1):
            if not tables.passes[number, IN_PLACE]:
                spare = 1 - spare
            target = targets[places[index]] if number == last else spares[spare]
            tiles = tables.passes[number, TILES]
            run_pass(tables, number, faults[index], source, target, tile, np.intp(0), tiles)
            source = target
