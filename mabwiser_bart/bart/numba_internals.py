"""All that leans on numba's private names. Check this module before raising the bound on numba's version."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import Any

import numba
from numba import types
from numba.core import cgutils, codegen, config, event, serialize
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.misc.appdirs import user_cache_dir

__all__ = ["AttributeTemplate", "cgutils", "event", "global_compiler_lock", "infer_getattr"]

_SETTINGS: Any = config
if _SETTINGS.DISABLE_JIT:
    raise ImportError("the sampler's kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT")

# Reference counting's atomic updates would cost more than a small tree's whole move.
WITHOUT_ALLOCATION: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}

_LISTED = codegen.get_host_cpu_features() if _SETTINGS.CPU_FEATURES is None else _SETTINGS.CPU_FEATURES
# What a processor needs to run the code that this process compiles. A model's name implies features too.
PROCESSOR = frozenset(feature for feature in _LISTED.split(",") if feature.startswith("+")) | (
    {_SETTINGS.CPU_NAME} - {None, "generic"}
)
_CACHE_FOLDERS = (
    [Path(_SETTINGS.CACHE_DIR, "mabwiser_bart")]
    if _SETTINGS.CACHE_DIR
    else [Path(__file__).parent / "__pycache__", Path(user_cache_dir("mabwiser_bart", False))]
)
# The level x86-64-v3, which servers have had since 2015.
_COMMON = "64bit cmov cx8 fxsr sse sse2 sse3 ssse3 sse4.1 sse4.2 crc32 popcnt sahf avx avx2 bmi bmi2 fma"


def portable_target() -> dict[str, str]:
    """The environment in which numba makes code for every processor of this one's family."""
    if _SETTINGS.CPU_NAME:  # the user has chosen a target
        return {}
    if "+sse2" not in PROCESSOR:
        return {"NUMBA_CPU_NAME": "generic"}
    # The model stays, since code that is scheduled for no model is a sixth slower.
    features = (each if each[1:] in _COMMON.split() else f"-{each[1:]}" for each in _LISTED.split(","))
    return {"NUMBA_CPU_FEATURES": ",".join(features)}


def writable_cache() -> Path | None:
    """The folder in which compiled kernels are kept for later runs, if any can be written."""
    for folder in _CACHE_FOLDERS:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache:
    """A file for each signature and processor.

    numba's own cache reads no folder that it cannot write to, and no code from another model of processor.
    """

    cache_path = None

    def __init__(self, compiled: Any, sources: int) -> None:
        self._name, self._sources = compiled.__name__, sources
        self._allocates = compiled.targetoptions.get("_nrt", True)
        compiled._cache = self

    def _stem(self, signature: Any, context: Any) -> str:
        system = context.codegen().magic_tuple()[0], sys.implementation.cache_tag, numba.__version__
        return f"{self._name}-{_digest(self._sources, signature, system, _SETTINGS.BOUNDSCHECK)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Of the files that this processor can run, the one that uses most of it."""
        stem, fitting = self._stem(signature, context), []
        for folder in _CACHE_FOLDERS:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                entries = (pickle.loads(path.read_bytes()) for path in folder.glob(f"{stem}-*.kernel"))
                fitting += [(needs, code) for needs, code in entries if needs <= PROCESSOR]
        if not fitting:
            return None
        # The others need none of numba's runtime, which takes a fifth of a second to load.
        if self._allocates:
            context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(max(fitting, key=lambda fit: len(fit[0]))[1]))

    def save_overload(self, signature: Any, result: Any) -> None:
        """A file gets its name once it is whole, so processes need no lock."""
        if (folder := writable_cache()) is None or result.library.has_dynamic_globals:
            return
        name = f"{self._stem(signature, result.target_context)}-{_digest(sorted(PROCESSOR))}.kernel"
        with suppress(OSError):
            with NamedTemporaryFile(dir=folder, delete=False) as file:
                pickle.dump((PROCESSOR, serialize.dumps(result._reduce())), file)
            os.chmod(file.name, 0o644)  # an image is often built by one user and run by another
            os.replace(file.name, folder / name)


class _WithoutEngine:
    """A step has no Python objects, so there is no environment to point it to."""

    def __init__(self, engine: Any) -> None:
        self._codegen = engine

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _StepLibrary(codegen.JITCodeLibrary):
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
    """Leaves a step as LLVM's intermediate code until a kernel takes it in.

    numba would optimise each step and turn it into machine code, and then do both again in every caller.
    """

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def without_literals(step: Any) -> Any:
    """numba would compile the step again for each constant argument, which LLVM folds anyway."""
    template = step.get_call_template
    step.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return step
