"""How kernels are compiled and cached."""

import gc
import logging
import sys
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numba
import numpy as np
from tqdm import tqdm

from .numba_internals import (
    WITHOUT_ALLOCATION,
    KernelCache,
    StepCompiler,
    event,
    without_literals,
    writable_cache,
)

# Without fast-math, results do not depend on the processor's vector width.
_FLAGS: dict[str, Any] = {"error_model": "numpy"} | WITHOUT_ALLOCATION
_STEP_FLAGS: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True, "pipeline_class": StepCompiler}

# A kernel takes its steps, types and constants only from these sources and its own file. A test checks that.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))

_KEPT = "mabwiser-bart: compiling the code that this needs; `mabwiser-bart compile` does all of it in advance"
_NOT_KEPT = (
    "mabwiser-bart: compiling kernels, as every run will until NUMBA_CACHE_DIR names a writable folder"
)

# Widens a stored index, which is unsigned, for arithmetic; a type checker would not take it for an int.
signed: Any = np.int64


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a step that is merged into the kernels that call it."""
    return without_literals(numba.njit(forceinline=True, **_STEP_FLAGS)(function))


def pasted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A short step that becomes part of its caller before types are known, so it may return a record."""
    return numba.njit(inline="always", **_STEP_FLAGS)(function)


def called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a long step that has several callers, in each of which it would take time to optimise."""
    return without_literals(numba.njit(**_STEP_FLAGS)(function))


def cached(function: Callable[..., Any], **flags: Any) -> Callable[..., Any]:
    """Compile, on first use, a function that Python calls, and cache it on disk if any place is writable."""
    compiled: Any = numba.njit(nogil=True, **flags)(function)
    KernelCache(compiled, zlib.crc32(Path(function.__code__.co_filename).read_bytes(), _SOURCES))
    _NOTICE.kernels.add(compiled)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """As `cached`, for a function that allocates nothing."""
    return cached(function, **_FLAGS)


class _CompilationNotice(event.Listener):
    """Says once that compilation has begun, and in a terminal which kernel it has reached.

    Meanwhile it keeps numba's debug log out of the root logger, and holds back the garbage collector, whose
    passes over the compiler's objects would take a tenth of the time.
    """

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.n_begun = 0
        self.undo: list[ExitStack] = []

    def on_start(self, started: Any) -> None:
        if (compiled := started.data["dispatcher"]) not in self.kernels:
            return
        own_log, numba_log = logging.getLogger("mabwiser_bart"), logging.getLogger("numba")
        if not self.n_begun:
            own_log.warning(_KEPT if writable_cache() else _NOT_KEPT)
        self.n_begun += 1
        self.undo.append(undo := ExitStack())
        undo.callback(numba_log.setLevel, numba_log.level)
        numba_log.setLevel(numba_log.level or logging.WARNING)
        if gc.isenabled():
            undo.callback(gc.enable)
            gc.disable()
        if own_log.isEnabledFor(logging.WARNING) and sys.stderr is not None:
            title = f"compiling kernel {self.n_begun}, {compiled.__name__.strip('_')} ..."
            undo.enter_context(tqdm(desc=title, bar_format="{desc}", leave=False, disable=None))

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in self.kernels:
            self.undo.pop().close()


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)
