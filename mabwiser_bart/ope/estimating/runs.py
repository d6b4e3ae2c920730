"""Many replays, in parallel, each stored as it ends."""

import copy
import os
import pickle
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.baselines.arm_features import StudyFeatures
from mabwiser_bart.ope.estimating.fitted import SETTINGS_OF_NAME, cross_fit
from mabwiser_bart.ope.estimating.replays import Replay, run_replay
from mabwiser_bart.ope.log import Log


class Run(NamedTuple):
    log: Log
    policy: Any  # a name for `make_policy`, or a policy, of which the run takes a copy
    policy_seed: int
    draw_seed: int
    is_cross_fitted: bool
    correct_skew: bool
    arm_features: StudyFeatures | None = None  # only for a name that can use them


def run_all(runs: Sequence[Run], n_jobs: int | None, store: Path | None, progress: bool) -> Iterator[Replay]:
    """The runs' replays, in order. Those found in the store are not run again."""
    if store is not None:
        store.mkdir(parents=True, exist_ok=True)
    alone = len(runs) == 1  # the cores then go to its chains
    tasks = (
        joblib.delayed(_run)(
            _portable(run), (n_jobs or 1) if alone else 1, store and store / f"{_key(run)}.npz"
        )
        for run in runs
    )
    try:
        parallel = joblib.Parallel(n_jobs=1 if alone else n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend returns only whole lists
        parallel = joblib.Parallel(n_jobs=1 if alone else n_jobs)
    replays = parallel(tasks)
    yield from tqdm(replays, total=len(runs), desc="replays", disable=not (progress and runs), leave=False)


class _Pickled(bytes):
    """A policy that only cloudpickle can write, such as one with a lambda."""


def _portable(run: Run) -> Run:
    try:
        pickle.dumps(run.policy)
    except (pickle.PicklingError, AttributeError, TypeError):
        with suppress(pickle.PicklingError, TypeError):  # it can still run in this process
            wrapped = joblib.wrap_non_picklable_objects(run.policy, keep_wrapper=False)
            return run._replace(policy=_Pickled(pickle.dumps(wrapped)))
    return run


def _run(run: Run, n_jobs: int, path: Path | None) -> Replay:
    if path is not None and (stored := _load(path)):
        return stored
    if isinstance(run.policy, str):
        settings = SETTINGS_OF_NAME.get(run.policy, {}) if run.is_cross_fitted else {}
        policy = make_policy(run.policy, run.log.arms, run.policy_seed, n_jobs, **settings)
        if run.arm_features:
            policy = run.arm_features.given_to(policy)
    elif isinstance(run.policy, _Pickled):
        policy = pickle.loads(run.policy)
    else:
        policy = copy.deepcopy(run.policy)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* never seen in training")  # the log itself is the training
        if run.is_cross_fitted:
            replay = cross_fit(run.log, policy, run.draw_seed)
        else:
            replay = run_replay(run.log, policy, run.draw_seed, run.correct_skew)
    if path is not None:
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez_compressed(unfinished, **replay._asdict())
        unfinished.replace(path)
    return replay


def _load(path: Path) -> Replay | None:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return Replay(*(arrays[name][()] for name in Replay._fields))
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None  # absent or damaged: it is run again


def _key(run: Run) -> str:
    """Changes with anything that changes the replay."""
    log = run.log
    columns = [(name, str(dtype)) for name, dtype in log.contexts.dtypes.items()]
    contexts = pd.util.hash_pandas_object(log.contexts).to_numpy()
    features = run.arm_features and run.arm_features.digest
    described = repr((version("mabwiser-bart"), log.arms, columns, run[2:-1], features))
    arrays = log.arm_indices, log.rewards, log.propensities, log.cluster_indices, log.allowed, log.positions
    return joblib.hash((described, arrays, contexts, _portable(run).policy))
