"""Machine code only for the functions that Python calls.

numba optimises each function, makes machine code of it and wraps it for Python; and then does all that
again in every caller. Here a call from compiled code gets a copy that stops at unoptimised LLVM code.
That halves the time to compile. It extends numba's internal classes, so `compiled` can do without it.
"""

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher

from dfenv.code_cache import CodeCache


def linked(function: Callable[..., Any], allocates: bool, options: dict[str, Any]) -> Any:
    """What `numba.njit(**options)` gives. Unless it `allocates` arrays, it counts no references."""
    return Entry(
        function, targetoptions={"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates, **options}
    )


class _OptimisedAsAWhole(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _OptimisedOnce(_OptimisedAsAWhole):
    """numba optimises twice, in order to drop counts of references in between. Most functions have none."""

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):  # with its builder, from numba 0.62 on
            passes[0].run(self._final_module, passes[1])
        else:
            passes.run(self._final_module)


class _Unbuilt(_OptimisedAsAWhole):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _UpToLinking(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _Whole(Compiler):
    def define_pipelines(self) -> Any:
        kind = _OptimisedAsAWhole if self.state.flags.nrt else _OptimisedOnce
        self.state.library = kind(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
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
        super().__init__(py_func, locals or {}, targetoptions, **{**others, "pipeline_class": _Whole})
        self._cache = CodeCache(self)

    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects, and searching them for garbage would slow it down."""
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collects:
                gc.enable()

    @cached_property
    def _callee(self) -> _Callee:
        return _Callee(
            self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True}, pipeline_class=_UpToLinking
        )

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)


def _require(kind: type, *methods: str) -> None:
    """An override of a method that numba has renamed would be passed over in silence."""
    for name in methods:
        getattr(kind, name)


_require(JITCodeLibrary, "_optimize_functions", "_optimize_final_module", "_finalize_final_module")
_require(JITCPUCodegen, "_module_pass_manager")
_require(Compiler, "define_pipelines")
_require(CPUDispatcher, "get_call_template", "add_overload", "_numba_type_")
_require(CompileResult, "_rebuild", "_reduce")
