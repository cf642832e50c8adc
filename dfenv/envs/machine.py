"""Three machine operations that numba has no words for.

LLVM vectorises a loop only for long arrays, and an observation is made of short ones. With plain loops in
their place, a step of 1,024 environments takes 1.6 times as long.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 8
"""Divides every day's number of intervals."""


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def copy(typing: Any, source: Any, start: Any, out: Any, at: Any, count: Any) -> tuple[Any, Callable]:
    """`out[at : at + count] = source[start : start + count]`, counting through contiguous arrays as flat."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        origin, target = (_address(context, builder, signature.args[i], *values[i : i + 2]) for i in (0, 2))
        cgutils.raw_memcpy(builder, target, origin, values[4], source.dtype.bitwidth // 8)

    return types.void(source, types.intp, out, types.intp, types.intp), build


@intrinsic
def scale(
    typing: Any, source: Any, start: Any, out: Any, at: Any, factor: Any, bound: Any
) -> tuple[Any, Callable]:
    """Like `copy` for `WIDTH` float64s: each times `factor`, clipped to ±`bound`, and stored as float32."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        origin, target = (_address(context, builder, signature.args[i], *values[i : i + 2]) for i in (0, 2))
        doubles, singles = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)

        def repeated(value: Any) -> Any:
            first = builder.insert_element(doubles(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

        scaled = builder.fmul(
            builder.load(builder.bitcast(origin, doubles.as_pointer()), align=8), repeated(values[4])
        )
        for comparison, limit in (("<", repeated(values[5])), (">", repeated(builder.fneg(values[5])))):
            scaled = builder.select(builder.fcmp_ordered(comparison, scaled, limit), scaled, limit)
        narrowed = builder.fptrunc(scaled, singles)
        builder.store(narrowed, builder.bitcast(target, singles.as_pointer()), align=4)

    return types.void(source, types.intp, out, types.intp, types.float64, types.float64), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> tuple[Any, Callable]:
    """Start loading an element of a contiguous array into the cache. An index out of range is harmless."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        address = builder.bitcast(_address(context, builder, signature.args[0], *values), cgutils.voidptr_t)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), build
