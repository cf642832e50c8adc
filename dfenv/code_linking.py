"""Machine code only for the functions that Python calls.

numba optimises each function, makes machine code of it and wraps it for Python; and then does all that
again in every caller. Here a call from compiled code gets a twin that stops at unoptimised LLVM code.
That halves the time to compile (`python -m benchmarks.waiting`).
"""

from functools import cached_property
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from dfenv.code_cache import CodeCache


class _Unbuilt(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _UpToLinking(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant as an argument makes no new signature."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        result = result._replace(entry_point=object())  # by which callers find it
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class Entry(CPUDispatcher):
    """A compiled function. Only what Python calls is built, and cached."""

    def __init__(self, py_func: Any, locals: Any = None, targetoptions: Any = None, **others: Any) -> None:
        super().__init__(py_func, locals or {}, targetoptions, **others)
        self._cache = CodeCache(self)

    @cached_property
    def _callee(self) -> _Callee:
        return _Callee(
            self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True}, pipeline_class=_UpToLinking
        )

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)
