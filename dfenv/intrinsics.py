"""Machine operations that numba has no words for, through its documented `intrinsic`.

LLVM vectorises a loop only for long arrays, and an observation is made of short ones. The plain loop beside
each operation says what it does, and serves when bounds are checked or nothing is compiled.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dfenv.compiled import Record, inlined

WIDTH = 8
"""Divides every day's number of intervals."""
AHEAD = 12
"""How many lanes in advance to `prefetch`: their rows lie scattered, and would keep them waiting."""
PLAIN = bool(numba.config.DISABLE_JIT or numba.config.BOUNDSCHECK)
_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(32)


@inlined
def copy(source: np.ndarray, start: int, out: np.ndarray, at: int, count: int) -> None:
    """For contiguous rows of float32."""
    if PLAIN or count < WIDTH:
        for entry in range(count):
            out[at + entry] = source[start + entry]
    else:
        for entry in range(0, count, WIDTH):
            own = min(entry, count - WIDTH)  # the last block overlaps the one before
            _move(_address(out, at + own), _address(source, start + own))


@inlined
def scale(
    source: np.ndarray, start: int, out: np.ndarray, at: int, count: int, factor: float, bound: float
) -> None:
    """Like `copy` for a multiple of `WIDTH` float64s, each times `factor` and clipped to ±`bound`."""
    if PLAIN:
        for entry in range(count):
            out[at + entry] = min(max(source[start + entry] * factor, -bound), bound)
    else:
        for entry in range(0, count, WIDTH):
            _scale(_address(out, at + entry), _address(source, start + entry), factor, bound)


@inlined
def prefetch(array: np.ndarray, index: int) -> None:
    """Start loading an element of a contiguous array into the cache. An index out of range is harmless."""
    if not PLAIN:
        _prefetch(_address(array, index))


@inlined
def _address(array: np.ndarray, index: int) -> int:
    return np.intp(array.ctypes.data) + index * array.itemsize  # type: ignore[return-value]


def _memcpy(builder: Any, target: Any, source: Any, size: Any) -> None:
    function = builder.module.declare_intrinsic("llvm.memcpy", [_BYTES, _BYTES, size.type])
    builder.call(function, [target, source, size, ir.IntType(1)(0)])


@intrinsic
def _move(typing: Any, target: Any, source: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _memcpy(
            builder,
            builder.inttoptr(values[0], _BYTES),
            builder.inttoptr(values[1], _BYTES),
            _WORD(4 * WIDTH),
        )

    return types.void(types.intp, types.intp), build


@intrinsic
def _scale(typing: Any, target: Any, source: Any, factor: Any, bound: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        doubles, singles = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)

        def repeated(value: Any) -> Any:
            first = builder.insert_element(doubles(None), value, _WORD(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_WORD, WIDTH)(None))

        scaled = builder.fmul(
            builder.load(builder.inttoptr(values[1], doubles.as_pointer()), align=8), repeated(values[2])
        )
        for comparison, limit in (("<", repeated(values[3])), (">", repeated(builder.fneg(values[3])))):
            scaled = builder.select(builder.fcmp_ordered(comparison, scaled, limit), scaled, limit)
        builder.store(
            builder.fptrunc(scaled, singles), builder.inttoptr(values[0], singles.as_pointer()), align=4
        )

    return types.void(types.intp, types.intp, types.float64, types.float64), build


@intrinsic
def _prefetch(typing: Any, address: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _WORD, _WORD, _WORD])
        function = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
        builder.call(function, [builder.inttoptr(values[0], _BYTES), _WORD(0), _WORD(3), _WORD(1)])

    return types.void(types.intp), build


@intrinsic
def _local(typing: Any, record: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.IntType(64), -(-record.size // 8))
        _memcpy(
            builder,
            builder.bitcast(room, _BYTES),
            builder.bitcast(values[0], _BYTES),
            ir.IntType(64)(record.size),
        )
        return builder.bitcast(room, values[0].type)

    return record(record), build


def _copied(record: Record) -> Record:
    return record.copy()


local: Callable[[Record], Record] = _copied if numba.config.DISABLE_JIT else _local
"""A copy of a record that lives until its caller returns. The compiler can keep its fields in registers."""
