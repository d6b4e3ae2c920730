"""Where the runs on catalogues are stored, and under which keys."""

import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from worlds import BATCH, SIMULATED

from mabwiser_bart import BARTForest
from mabwiser_bart.files.resumable import CsvStore, key_of

RESULTS = Path(__file__).parent / "results" / "runs.csv"
FIELDS = {"problem": str, "policy": str, "seed": int, "regret": float, "cpu_seconds": float}


@cache
def problem_identity(problem):
    """A simulated problem is known by its parameters and a short sample. Public data goes by its name."""
    if problem not in SIMULATED:
        return problem
    world = SIMULATED[problem](np.random.default_rng(0), rounds=5 * BATCH)
    return problem, str(inspect.signature(SIMULATED[problem])), f"{world.expected.mean():.8g}"


def key(problem, policy, seed):
    preset = BARTForest.tuned() if policy.startswith("tuned") else None
    return key_of(problem_identity(problem), policy, preset, seed, BATCH)


def stored_runs(path=RESULTS):
    """Those of today's version, problems and preset."""
    rows = CsvStore(path, FIELDS).records.values()
    current = [row for row in rows if row["key"] == key(row["problem"], row["policy"], int(row["seed"]))]
    return pd.DataFrame(current, columns=list(FIELDS)).astype(FIELDS)
