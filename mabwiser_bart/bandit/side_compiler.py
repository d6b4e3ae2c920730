"""While a first fit compiles the sweep, a second process compiles the kernels that come after it.

numba compiles one function at a time in a process. The second one only fills the cache on disk, so if it
fails or comes late, nothing is lost but time.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from joblib import cpu_count

from ..bart.data.rows import TILE
from ..bart.model.forest import Design
from ..bart.model.likelihood import Gaussian
from ..bart.model.prior import Prior
from ..bart.numba_internals import event, writable_cache
from ..bart.posterior.fitted_model import constant_model
from ..bart.sampler.checkpoint import initial_checkpoint
from ..bart.sampler.start import start_state
from ..bart.sampler.sweep import run_sweeps
from ..bart.sampler.training_set import make_training_set
from .deciding.randomness import KeyedRandomness
from .deciding.sampling import draw_arms
from .learning.arms import fresh_status
from .rules.optimistic import Optimistic
from .rules.rule import ArmCounts, ArmDraws


def compile_the_rest() -> None:
    """By using each kernel once, with the types that a bandit gives it."""
    contexts, arms, rewards = np.zeros((TILE, 1)), np.arange(2), np.arange(2.0)
    likelihood = Gaussian.of(rewards, robust=True)
    training = make_training_set(Design(Prior(), 1), contexts, np.zeros(1, bool), arms, rewards, likelihood)
    start_state(training, initial_checkpoint(training), 0)
    model = constant_model(np.zeros(2), likelihood, 1)
    model.evaluate(contexts[:1], arms[:1])
    values = model.evaluate(contexts[:1]).repeat(2, axis=0)
    status = fresh_status(2)
    counts = ArmCounts(status["fitted"], status["successes"], arms, False)
    odds = Optimistic(1.0).odds(ArmDraws(values, None, np.ones(2), 1.0, True), counts, np.ones((1, 2), bool))
    draw_arms(odds, KeyedRandomness.of([b""], 0, 0).uniforms((1, 2)), np.zeros(1, np.int64))
    model.evaluate(contexts)


def python_command(module: str, call: str) -> list[str]:
    """Makes a call in another interpreter, which imports what this one would."""
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {module} as module; module.{call}"
    isolation = "-I" if sys.flags.isolated else "-P"  # or it would import from the current folder
    return [sys.executable, isolation, "-c", code, *map(os.fspath, sys.path)]


def _can_help() -> bool:
    """In a frozen or embedded program, ``sys.executable`` would start that program again."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not hasattr(sys, "frozen") and cpu_count() > 1 and writable_cache() is not None


class SideCompiler(event.Listener):
    """The second process lasts as long as this one takes to compile its first sweep."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        compiled = started.data["dispatcher"]
        if compiled is not run_sweeps or compiled.signatures or not _can_help():
            return
        with suppress(OSError):
            self.process = subprocess.Popen(
                python_command(__name__, "compile_the_rest()"),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is run_sweeps and self.process is not None:
            self.process.wait()  # it is usually done, and a kill could leave a cache entry half written
            self.process = None
