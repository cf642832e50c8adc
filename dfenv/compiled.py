"""Compilation with numba, cached between runs."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

try:
    from dfenv.code_linking import linked
except (ImportError, AttributeError) as error:
    linked = None  # type: ignore[assignment]
    warnings.warn(
        f"numba {numba.__version__} lacks internals with which dfenv keeps its machine code ({error}). "
        "Results are the same, but each process compiles anew. An earlier numba avoids that.",
        stacklevel=1,
    )

Function = TypeVar("Function", bound=Callable[..., Any])

Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""


def compiled(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code in the user's cache folder."""
    return _compile(function, allocates=True)


def in_place(function: Function) -> Function:
    """Like `compiled`, for a function that neither creates nor returns an array.

    It counts no references, which in an inner loop would cost more than the work.
    """
    return _compile(function)


def threaded(function: Function) -> Function:
    """Like `in_place`, and other threads go on while it runs: see `cores`."""
    return _compile(function, nogil=True)


def inlined(function: Function) -> Function:
    """Like `in_place`, and built into its callers."""
    return _compile(function, forceinline=True)


def substituted(function: Function) -> Function:
    """Like `inlined`, for a few lines that return records or a view of an array, which those cannot."""
    return _compile(function, allocates=True, inline="always")


def vectorised(function: Function) -> Function:
    """Like `in_place`, and free to reorder its sums, so that its loops can use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def specialised(function: Function, *arguments: Any) -> Function:
    """A compiled function for the types of `arguments` alone, which saves working them out on every call.

    It checks nothing, so it must never get other types.
    """
    if linked is None or numba.config.DISABLE_JIT:
        return function
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def uncompiled(function: Function) -> Function:
    """A compiled function's own source, which numpy can run on whole arrays."""
    return cast(Function, getattr(function, "py_func", function))


def frozen(values: np.ndarray) -> np.ndarray:
    """A read-only copy of `values`."""
    copy = values.copy()
    copy.setflags(write=False)
    return copy


def as_bytes(records: np.ndarray) -> np.ndarray:
    """The same memory without its fields, which numpy copies many times quicker."""
    return records.view(f"V{records.itemsize}")


def rows_of(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`records[rows]`, for an array of indices."""
    return as_bytes(records)[rows].view(records.dtype)


def as_array(single: Record) -> np.ndarray:
    """A copy of one record, as an array of one."""
    return np.frombuffer(bytearray(single.tobytes()), single.dtype)


def record(dtype: np.dtype, **fields: Any) -> Record:
    """A record of `dtype`, with zero in the fields that are not given."""
    values = np.zeros(1, dtype)
    for name, value in fields.items():
        values[name] = value
    return values[0]


def _compile(function: Function, allocates: bool = False, **options: Any) -> Function:
    options = {"error_model": "numpy", "fastmath": False, "forceinline": False, "nogil": False} | options
    if linked is None or numba.config.DISABLE_JIT:
        # numba's own cache would miss a change in a function that this one calls.
        return cast(Function, numba.njit(**options)(function))
    return cast(Function, linked(function, allocates, options))


@inlined
def where(condition: bool, if_so: float, otherwise: float) -> float:
    """A choice that tensors can make too."""
    return if_so if condition else otherwise
