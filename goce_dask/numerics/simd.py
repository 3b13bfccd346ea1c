"""Vector registers for kernels.

The compiler vectorises only innermost loops. A recursion over degree has to be the inner loop to keep its
sums in registers, so it handles several points at once through these explicit vectors. LLVM maps them to
whatever the processor has. The functions exist only inside kernels, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.lanes))


def _operation(function: Callable[..., Any]) -> Any:
    compiled: Any = intrinsic(prefer_literal=True)(function)
    compiled.py_func = function  # so that the kernel cache follows changes to this file
    return compiled


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@_operation
def zeros(_: Any, lanes: Any) -> Any:
    """A vector of a constant number of lanes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _Vector(lanes.literal_value)
    return vector(lanes), lambda context, *_: ir.Constant(
        context.get_value_type(vector), [0.0] * vector.lanes
    )


@_operation
def lanes_of(_: Any, like: Any) -> Any:
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, like.lanes)


@_operation
def load(_: Any, like: Any, array: Any, index: Any) -> Any:
    """The elements of a C-contiguous array from a flat index on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[1], values[2], values[0].type), align=8)

    return (like(like, array, types.intp), emit) if _is_flat(array) else None


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(
            values[2], _address(context, builder, array, values[0], values[1], values[2].type), align=8
        )

    return (types.void(array, types.intp, vector), emit) if _is_flat(array) else None


@_operation
def spread(_: Any, like: Any, array: Any, index: Any) -> Any:
    """The element at a flat index, in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        scalar = builder.load(_address(context, builder, array, values[1], values[2], ir.DoubleType()))
        first = builder.insert_element(ir.Constant(values[0].type, None), scalar, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, like.lanes), None))

    return (like(like, array, types.intp), emit) if _is_flat(array) else None


@_operation
def times(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, _, values: builder.fmul(*values)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"llvm.fmuladd.v{a.type.count}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


@_operation
def plus_product(_: Any, c: Any, a: Any, b: Any) -> Any:
    """c + a b"""
    return c(c, a, b), lambda context, builder, _, v: _fused(builder, v[1], v[2], v[0])


@_operation
def minus_product(_: Any, c: Any, a: Any, b: Any) -> Any:
    """c - a b"""
    return c(c, a, b), lambda context, builder, _, v: _fused(builder, builder.fneg(v[1]), v[2], v[0])


@_operation
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _INDEX(i)) for i in range(vector.lanes)]
        while len(parts) > 1:
            parts = [builder.fadd(parts[i], parts[i + len(parts) // 2]) for i in range(len(parts) // 2)]
        return parts[0]

    return types.float64(vector), emit
