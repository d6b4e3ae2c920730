"""`mabwiser-bart compile`: compile every kernel now, as in a container's build."""

import argparse
import logging
import os
import subprocess
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mabwiser_bart import MAB, BARTForest, BARTRegressor, Constraints, LearningPolicy, Prior
from mabwiser_bart.bandit.side_compiler import python_command
from mabwiser_bart.bart.data.rows import ORDERED_FROM
from mabwiser_bart.bart.numba_internals import PROCESSOR, portable_target, writable_cache
from mabwiser_bart.baselines import POLICY_NAMES, make_policy
from mabwiser_bart.cli.terminal import tell
from mabwiser_bart.files.resumable import Task, run_all

_TINY: dict[str, Any] = {"n_trees": 2, "n_chains": 1, "n_burn": 4, "n_draws": 4}
_ARMS = [0, 1]


def run(args: argparse.Namespace) -> None:
    if writable_cache() is None:
        raise OSError("no folder can keep the compiled kernels; set NUMBA_CACHE_DIR to one that is writable")
    if "+avx512f" in PROCESSOR:  # the only further feature that the kernels gain from
        compile_all(args.jobs)
    # numba fixes its target on import, so portable code needs another process.
    subprocess.run(
        python_command(__name__, f"compile_all({args.jobs})"), env=os.environ | portable_target(), check=True
    )
    tell("The kernels are compiled, for this processor and others of its family.")
    if args.json:
        print("[]")


def compile_all(n_jobs: int) -> None:
    """By running each way of fitting and deciding on a few rows."""
    sampling = [partial(_sample, *way) for way in product(("fast", "paper"), (True, False), (False, True))]
    works: list[Callable[[], None]] = [_bandits, *sampling[1:], _rivals]  # the bandits need the first sweep
    tasks = [Task("", partial(_quietly, work)) for work in works]
    for _ in run_all(tasks, None, n_jobs, "compiling"):
        pass


def _quietly(work: Callable[[], None]) -> bool:
    notices = logging.getLogger("mabwiser_bart")
    was_disabled, notices.disabled = notices.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            work()
    finally:
        notices.disabled = was_disabled
    return True


def _rows(n_rows: int = 40) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    at = np.arange(n_rows)
    return at % 2, 1.0 * (at % 3 == 0), np.column_stack([at % 5, at % 7, at / n_rows])


def _sample(moves: str, is_linear: bool, is_weighted: bool) -> None:
    """Each of these has a sweep of its own."""
    _, rewards, contexts = _rows()
    regressor = BARTRegressor(**_TINY, prior=Prior(linear=is_linear), moves=moves)
    regressor.fit(contexts, rewards, 1 + rewards if is_weighted else None)


def _bandits() -> None:
    tuned, thompson = partial(BARTForest.tuned, **_TINY), LearningPolicy.ThompsonSampling()
    features = {arm: {"price": arm} for arm in _ARMS}
    bandits = [
        MAB(_ARMS.copy(), thompson, tuned()),
        MAB(_ARMS.copy(), thompson, BARTForest(**_TINY)),
        MAB(_ARMS.copy(), thompson, tuned(user=0, period=1)),
        MAB(_ARMS.copy(), thompson, tuned(period=1), arm_features=features),
        *(MAB(_ARMS.copy(), thompson, tuned(chances="counted", spread=spread)) for spread in (1, 0.5)),
        MAB(_ARMS.copy(), LearningPolicy.UCB1(), tuned()),
    ]
    arms, rewards, contexts = _rows()
    for mab in bandits:
        mab.predict(contexts), mab.rank(contexts, 2, keys=range(len(arms)))
        mab.fit(arms, rewards, contexts)
        for rows in (contexts[:1], contexts):
            for keys in (None, range(len(rows))):
                mab.predict(rows, keys=keys), mab.decide(rows, keys=keys), mab.rank(rows, 2, keys=keys)
            mab.predict_proba(rows), mab.predict_expectations(rows), mab.best_arm(rows), mab.posterior(rows)
            for limits in (Constraints(capacity={0: 1}), Constraints(costs={0: 1})):
                mab.decide(rows, constraints=limits), mab.best_arm(rows, constraints=limits)
        mab.refresh()
    bandits[2].fit(arms, rewards, contexts, weights=1 + rewards)
    arms, rewards, contexts = _rows(2 * ORDERED_FROM)
    bandits[0].fit(arms, rewards, contexts)
    bandits[0].fit(0 * arms, rewards, contexts)  # one arm's bins are contiguous


def _rivals() -> None:
    arms, rewards, contexts = _rows()
    for name in (name for name in POLICY_NAMES if not name.startswith("bfts")):
        try:
            policy = make_policy(name, _ARMS)
        except ImportError:  # it needs an extra
            continue
        policy.fit(arms, rewards, contexts)
        policy.predict(contexts), policy.predict(contexts[:1])
        policy.partial_fit(arms[:1], rewards[:1], contexts[:1])
