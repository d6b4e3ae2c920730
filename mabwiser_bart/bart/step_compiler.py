"""Compiling a step that only ever runs inside a kernel.

numba would optimise each step and turn it into machine code, and then do both again in every caller. Here a
step stays as LLVM's intermediate code until a kernel takes it in. This leans on numba's private names, so
without them steps are compiled in the usual way.
"""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OVERRIDDEN = ("_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen")


class _WithoutEngine:
    """A step has no Python objects, so there is no environment to point it to."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _StepLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEngine(self._codegen)


class StepCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
            self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def without_literals(step: Any) -> Any:
    """numba would compile the step again for each constant argument, which LLVM folds anyway."""
    template = step.get_call_template
    step.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return step
