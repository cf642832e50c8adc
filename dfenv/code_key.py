"""A hash of all that a function's machine code depends on.

numba builds callees and the values of globals into the machine code, wherever they were defined. So the
hash follows the names that a function uses. Comments, line numbers and paths do not count.
"""

import dis
import hashlib
import sys
from enum import EnumType
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_VERSIONED = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
"""The packages for whose content `_VERSIONS` stands."""

_first_seen: dict[Any, str] = {}


def code_key(function: Any, *circumstances: Any) -> str | None:
    """The hash for `function` under `circumstances`, such as the types of its arguments.

    It is None once this process has changed a constant, since a callee may hold either value.
    """
    functions = [function]
    digest = hashlib.sha256(_describe((_VERSIONS, circumstances), functions).encode())
    for each in functions:  # which grows as callees are found
        text = _describe_function(each, functions)
        if _first_seen.setdefault(each, text) != text:
            return None
        digest.update(text.encode())
    return digest.hexdigest()


def _describe_function(function: Any, functions: list[Any]) -> str:
    parts: list[Any]
    if isinstance(function, FunctionType):
        instructions, paths = _read(function.__code__)
        used = [_look_up(path, function) for path in paths]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = [instructions, used, cells, function.__defaults__, function.__kwdefaults__]
    else:
        parts = [function.__wrapped__, getattr(function, "targetoptions", 0), getattr(function, "locals", 0)]
    return _describe([function.__module__, function.__qualname__, parts], functions)


@cache
def _read(code: CodeType) -> tuple[str, list[tuple[str, ...]]]:
    """A hash of the instructions, and the globals that they load, each with the attributes that follow."""
    words: list[Any] = [code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_exceptiontable]
    paths: list[tuple[str, ...]] = []
    on_path = False
    for instruction in dis.get_instructions(code):
        name, value = instruction.opname, instruction.argval
        if name == "LOAD_GLOBAL":
            paths.append((value,))
            on_path = True
        elif on_path and name in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1] += (value,)
        elif name != "EXTENDED_ARG":
            on_path = False
        if isinstance(value, CodeType):
            value, inner = _read(value)
            paths += inner
        words.append(_describe(value, []) if isinstance(value, frozenset) else value)
    digest = hashlib.sha256(code.co_code + repr(words).encode())
    return digest.hexdigest(), list(dict.fromkeys(paths))


def _look_up(path: tuple[str, ...], function: FunctionType) -> Any:
    """The value of `module.inner.CONSTANT`, as `function` sees it."""
    value = function.__globals__.get(path[0])
    for name in path[1:]:
        if not _is_own_module(value):
            break
        value = getattr(value, name, None)
    if _is_own_module(value):  # held in a variable, so any attribute that the function names may be meant
        return {name: getattr(value, name, None) for name in function.__code__.co_names}
    return value


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not _is_versioned(value.__name__)


def _is_versioned(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _VERSIONED


def _describe(value: Any, functions: list[Any]) -> str:
    """Text that is equal in any process for an equal value. Functions in it are added to `functions`."""
    content: Any
    if isinstance(value, np.ndarray | np.generic):
        content = value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, numba.types.BaseTuple):  # whose own text leaves out the names of fields
        content = getattr(value, "instance_class", None), value.types
    elif isinstance(value, numba.types.Type):
        return str(value)
    elif isinstance(value, tuple | list):
        items = ",".join(_describe(item, functions) for item in value)
        return f"{getattr(value, '_fields', '')}({items})"
    elif isinstance(value, dict):
        content = list(value.items())
    elif isinstance(value, set | frozenset):
        content = sorted(value, key=repr)
    elif isinstance(value, ModuleType):
        content = value.__name__
    elif isinstance(value, EnumType):
        content = value.__module__, list(value)
    elif isinstance(value, type):
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        content = value.__module__, value.__qualname__, fields
    elif isinstance(value, FunctionType) or hasattr(value, "__wrapped__"):
        content = value.__module__, value.__qualname__
        if not _is_versioned(value.__module__) and value not in functions:
            functions.append(value)
    else:
        return repr(value)
    return type(value).__name__ + _describe(content, functions)
