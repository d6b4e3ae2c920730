"""Many replays, in parallel, each stored as it ends."""

import pickle
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pandas as pd

from mabwiser_bart import Constraints
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.baselines.arm_features import StudyFeatures
from mabwiser_bart.baselines.registry import forest_of
from mabwiser_bart.copies import exact_copy
from mabwiser_bart.ope.estimating.fitted import SETTINGS_OF_NAME, cross_fit
from mabwiser_bart.ope.estimating.replays import Replay, run_replay
from mabwiser_bart.ope.log import Log
from mabwiser_bart.resumable import FolderStore, Task, key_of, run_all


class ReplayPlan(NamedTuple):
    log: Log
    policy: Any  # a name for `make_policy`, or a policy, of which the run takes a copy
    policy_seed: int
    draw_seed: int
    is_cross_fitted: bool
    correct_skew: bool
    arm_features: StudyFeatures | None = None  # only for a name that can use them
    constraints: Constraints | None = None
    keeps_means: bool = False


def replay_all(
    runs: Sequence[ReplayPlan], n_jobs: int | None, folder: Path | None, progress: bool
) -> Iterator[Replay]:
    """The runs' replays, in order. Those found in the folder are not run again."""
    store = FolderStore(folder, ".npz", _write, _read) if folder else None
    own_jobs = (n_jobs or 1) if len(runs) == 1 else 1  # the cores then go to its chains
    by_fold = progress and len(runs) == 1 and runs[0].is_cross_fitted
    tasks = [Task(_key(run) if store else "", partial(_run, run, own_jobs, by_fold)) for run in runs]
    return run_all(tasks, store, n_jobs, "replays" if progress and not by_fold else None)


def _run(run: ReplayPlan, n_jobs: int, progress: bool) -> Replay:
    if isinstance(run.policy, str):
        settings = SETTINGS_OF_NAME.get(run.policy, {}) if run.is_cross_fitted else {}
        policy = make_policy(run.policy, run.log.arms, run.policy_seed, n_jobs, **settings)
        if run.arm_features:
            policy = run.arm_features.given_to(policy)
    else:
        policy = exact_copy(run.policy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they would be of a fold's rows, not of the user's log
        if run.is_cross_fitted:
            return cross_fit(run.log, policy, run.draw_seed, run.constraints, run.keeps_means, progress)
        return run_replay(run.log, policy, run.draw_seed, run.correct_skew, run.constraints)


def _write(replay: Replay, file: BinaryIO) -> None:
    np.savez_compressed(file, **replay._asdict())


def _read(file: BinaryIO) -> Replay:
    with np.load(file) as arrays:
        return Replay(*(arrays[name][()] for name in Replay._fields))


def _key(run: ReplayPlan) -> str:
    """Changes with anything that changes the replay."""
    log = run.log
    columns = [(name, str(dtype)) for name, dtype in log.contexts.dtypes.items()]
    contexts = pd.util.hash_pandas_object(log.contexts).to_numpy()
    features = run.arm_features and run.arm_features.digest
    preset = forest_of(run.policy) if isinstance(run.policy, str) else None
    arrays = log.arm_indices, log.rewards, log.propensities, log.cluster_indices, log.allowed, log.positions
    return key_of(
        log.arms,
        columns,
        run._replace(arm_features=None)[2:],
        features,
        preset,
        joblib.hash((arrays, contexts, _identity(run.policy))),
    )


def _identity(policy: Any) -> str:
    try:
        return joblib.hash(policy)
    except (pickle.PicklingError, AttributeError, TypeError):  # as with a lambda
        return joblib.hash(cloudpickle.dumps(policy))
