"""What the speed benchmarks share."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def friedman(n_rows: int, n_features: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, the true function, and targets with noise 1."""
    rng = np.random.default_rng(seed)
    x = rng.random((n_rows, n_features))
    truth = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    return x, truth, truth + rng.normal(size=n_rows)


def use_one_core() -> None:
    """Call before JAX is imported, so that its thread pool fits."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def medians(calls: dict[str, Callable[[], Any]], repeats: int, warm_ups: int = 1) -> dict[str, float]:
    """Seconds a call. Calls take turns, so that a slow spell of the machine hits all alike."""
    times = [[timed(call)[0] for call in calls.values()] for _ in range(warm_ups + repeats)][warm_ups:]
    return {
        name: statistics.median(column) for name, column in zip(calls, zip(*times, strict=True), strict=True)
    }


def in_new_process(code: str, **environment: str) -> str:
    """What the code prints."""
    command, folder = [sys.executable, "-c", code], os.path.dirname(os.path.abspath(__file__))
    result = subprocess.run(
        command, env=os.environ | environment, cwd=folder, stdout=subprocess.PIPE, check=True
    )
    return result.stdout.decode()
