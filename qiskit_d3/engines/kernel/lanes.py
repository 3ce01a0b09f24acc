"""`LANES` numbers as one value in compiled code, which LLVM keeps in vector registers.

Numba vectorises a loop only if it can prove that safe, and then keeps its sums in memory. That is
four times slower for the short rows of a gate's matrix.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANE_BITS = 5
LANES = 1 << LANE_BITS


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
