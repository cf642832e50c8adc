"""Compilation with numba, cached between runs."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from dfenv.code_linking import Entry

Function = TypeVar("Function", bound=Callable[..., Any])

Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""


def compiled(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code in the user's cache folder."""
    return _compile(function, _nrt=True, forceinline=False)


def in_place(function: Function) -> Function:
    """Like `compiled`, for a function that neither creates nor returns an array.

    It counts no references, which in an inner loop would cost more than the work.
    """
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """Like `in_place`, and built into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def vectorised(function: Function) -> Function:
    """Like `in_place`, and free to reorder its sums, so that its loops can use vector instructions."""
    return _compile(function, _nrt=False, forceinline=False, fastmath={"reassoc", "contract", "nsz", "arcp"})


def specialised(function: Function, *arguments: Any) -> Function:
    """A compiled function for the types of `arguments` alone, which saves working them out on every call.

    It checks nothing, so it must never get other types.
    """
    compile_for = getattr(function, "compile", None)  # absent under NUMBA_DISABLE_JIT
    return cast(Function, compile_for(tuple(map(numba.typeof, arguments)))) if compile_for else function


def frozen(values: np.ndarray) -> np.ndarray:
    """A read-only copy of `values`."""
    copy = values.copy()
    copy.setflags(write=False)
    return copy


def record(dtype: np.dtype, **fields: Any) -> Record:
    """A record of `dtype`, with zero in the fields that are not given."""
    values = np.zeros(1, dtype)
    for name, value in fields.items():
        values[name] = value
    return values[0]


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    usual = {"nopython": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
    return cast(Function, Entry(function, targetoptions=usual | options))
