"""Many replays, in parallel, each stored as it ends."""

import copy
import os
import zipfile
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope.log import Log
from mabwiser_bart.ope.replays import Replay, run_replay


class Run(NamedTuple):
    log: Log
    policy: Any  # a name for `make_policy`, or a policy, of which the run takes a copy
    policy_seed: int
    draw_seed: int


def run_all(runs: Sequence[Run], n_jobs: int | None, store: Path | None, progress: bool) -> Iterator[Replay]:
    """The runs' replays, in order. Those found in the store are not run again."""
    if store is not None:
        store.mkdir(parents=True, exist_ok=True)
    alone = len(runs) == 1  # the cores then go to its chains
    tasks = (
        joblib.delayed(_run)(run, (n_jobs or 1) if alone else 1, store and store / f"{_key(run)}.npz")
        for run in runs
    )
    replays = joblib.Parallel(n_jobs=1 if alone else n_jobs, return_as="generator")(tasks)
    yield from tqdm(replays, total=len(runs), desc="replays", disable=not (progress and runs), leave=False)


def _run(run: Run, n_jobs: int, path: Path | None) -> Replay:
    if path is not None and (stored := _load(path)):
        return stored
    if isinstance(run.policy, str):
        policy = make_policy(run.policy, run.log.arms, run.policy_seed, n_jobs)
    else:
        policy = copy.deepcopy(run.policy)
    replay = run_replay(run.log, policy, run.draw_seed)
    if path is not None:
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez_compressed(unfinished, **replay._asdict())
        unfinished.replace(path)
    return replay


def _load(path: Path) -> Replay | None:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return Replay(arrays["probabilities"], float(arrays["match_rate"]), arrays["importances"])
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None  # absent or damaged: it is run again


def _key(run: Run) -> str:
    """Changes with anything that changes the replay."""
    log = run.log
    columns = [(name, str(dtype)) for name, dtype in log.contexts.dtypes.items()]
    contexts = pd.util.hash_pandas_object(log.contexts).to_numpy()
    described = repr((version("mabwiser-bart"), log.arms, columns, run.policy_seed, run.draw_seed))
    return joblib.hash((described, log.arm_indices, log.rewards, contexts, run.policy))
