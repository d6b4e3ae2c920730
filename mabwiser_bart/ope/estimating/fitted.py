"""``fitted:NAME``: a policy that is fitted on the other users' rows, and then plays its best arm."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.folds import user_folds
from mabwiser_bart.ope.estimating.decisions import Decisions
from mabwiser_bart.ope.estimating.replays import Replay, arm_columns_of
from mabwiser_bart.ope.log import Log, assignment_of

PREFIX = "fitted:"
# These score by a mean plus a bonus for exploring, which a best arm does without.
SETTINGS_OF_NAME = {"knearest": {"alpha": 0.0}, "treebandit": {"alpha": 0.0}}
_LONG_LOG, _FOLDS, _FOLDS_OF_LONG_LOG = 20_000, 5, 3


def cross_fit(log: Log, policy: Any, seed: int) -> Replay:
    """Each fold of the users is decided by a copy that was fitted on the other folds."""
    n_folds = min(
        _FOLDS if len(log) <= _LONG_LOG else _FOLDS_OF_LONG_LOG, len(np.unique(log.cluster_indices))
    )
    folds = user_folds(log.cluster_indices, n_folds, seed)
    own, others = np.zeros((2, len(log), len(log.arms)))
    importances, choice_losses = pd.Series(dtype=float), np.empty(0)
    for fold in range(n_folds if n_folds > 1 else 0):  # a resample of very few users can draw only one
        decisions = Decisions(log, copy.deepcopy(policy), seed, one_by_one=False)
        known = np.flatnonzero(folds != fold)
        decisions.player.fit(log.arm_indices[known], log.rewards[known], decisions.contexts(known))
        for table, scored in ((own, fold), (others, (fold + 1) % n_folds)):
            rows = np.flatnonzero(folds == scored)
            table[rows] = decisions.probabilities(rows, best=True)
        if fold == 0:
            importances = decisions.player.importances()
            choice_losses = decisions.player.importances("choice").to_numpy()
    at_logged = np.arange(len(log)), log.arm_indices
    variance = _refit_variance(log, own[at_logged], others[at_logged], n_folds)
    if assignment_of(log).is_adaptive:  # a row's luck reaches all folds through the logger, so they agree
        variance = np.inf
    arm_columns = arm_columns_of(importances, log)
    return Replay(
        own, own[at_logged].mean(), importances.to_numpy(), 1.0, variance, choice_losses, arm_columns
    )


def _refit_variance(log: Log, own: np.ndarray, others: np.ndarray, n_folds: int) -> float:
    """A bound on the covariance between folds, which resampling misses.

    Luck in one fold sways the choices in each other fold, and the reverse. By the Efron-Stein inequality,
    each such pair adds at most half the variance of the gap between two folds' policies on the same rows.
    """
    changes = (own - others) / log.propensities * (log.rewards - log.rewards.mean()) / len(log)
    by_user = np.bincount(log.cluster_indices, changes)
    return float((n_folds - 1) / 2 * (by_user @ by_user))
