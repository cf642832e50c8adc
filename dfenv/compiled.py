"""Compilation with numba, cached between runs."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs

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
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("dfenv")
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(root, _source_hash(function.__module__)))
    options = {"error_model": "numpy", "fastmath": False, **options}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(Function, numba.njit(function, **options))
    finally:
        numba.config.CACHE_DIR = previous


@cache
def _source_hash(module_name: str) -> str:
    """A hash of a module's source and of the compiled modules that it calls.

    numba checks only the file that defines a function, so after an upgrade it would go on serving
    code with an old callee built in.
    """
    module = sys.modules[module_name]
    functions = [value for value in vars(module).values() if type(value).__module__.startswith("numba.")]
    callees = {function.__module__ for function in functions if hasattr(function, "__wrapped__")}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for name in sorted(callees - {module_name}):
        digest.update(_source_hash(name).encode())
    return digest.hexdigest()[:16]
