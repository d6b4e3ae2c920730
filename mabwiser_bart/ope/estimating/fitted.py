"""``fitted:NAME``: a policy that is fitted on the other users' rows, and then plays its best arm."""

from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart import Constraints
from mabwiser_bart.ope.design.propensities import user_folds
from mabwiser_bart.copies import exact_copy
from mabwiser_bart.ope.estimating.constrained import best_for, limits_on
from mabwiser_bart.ope.estimating.player import Decisions
from mabwiser_bart.ope.estimating.replays import Replay, arm_columns_of
from mabwiser_bart.ope.estimating.scores import at_logged_arm
from mabwiser_bart.ope.log import Log, assignment_of
from mabwiser_bart.progress import progress_bar

# These score by a mean plus a bonus for exploring, which a best arm does without.
SETTINGS_OF_NAME = {"knearest": {"alpha": 0.0}, "treebandit": {"alpha": 0.0}}
_LONG_LOG, _FOLDS, _FOLDS_OF_LONG_LOG = 20_000, 5, 3


def cross_fit(
    log: Log,
    policy: Any,
    seed: int,
    constraints: Constraints | None = None,
    keeps_means: bool = False,
    progress: bool = False,
) -> Replay:
    """Each fold of the users is decided by a copy that was fitted on the other folds."""
    n_folds = min(
        _FOLDS if len(log) <= _LONG_LOG else _FOLDS_OF_LONG_LOG, len(np.unique(log.cluster_indices))
    )
    folds = user_folds(log.cluster_indices, n_folds, seed)
    tables = np.zeros((2, len(log), len(log.arms)))  # by the row's own fold's copy, and by another's
    means = np.zeros(tables.shape if keeps_means else 0)
    importances, choice_losses = pd.Series(dtype=float), np.empty(0)
    with progress_bar("fitting", n_folds, "fold", is_shown=progress) as bar:
        for fold in range(n_folds if n_folds > 1 else 0):  # a resample of very few users can draw only one
            decisions = Decisions(log, exact_copy(policy), seed, one_by_one=False)
            limits = None if constraints is None else limits_on(log, constraints, decisions.playable())
            known = np.flatnonzero(folds != fold)
            decisions.player.fit(log.arm_indices[known], log.rewards[known], decisions.contexts(known))
            for which in (0, 1):
                rows = np.flatnonzero(folds == (fold + which) % n_folds)
                if limits is None:
                    tables[which, rows] = decisions.probabilities(rows, best=True)
                else:  # within a fold, since other folds' models have seen these rows
                    tables[which, rows] = best_for(decisions.means(rows), limits, rows)
                if keeps_means:
                    means[which, rows] = decisions.means(rows)
            if fold == 0:
                importances = decisions.player.importances()
                choice_losses = decisions.player.importances("choice").to_numpy()
            bar.update()
    own, others = tables
    return Replay(
        own,
        at_logged_arm(log, own).mean(),
        importances.to_numpy(),
        1.0,
        refit_variance(log, own, others, folds),
        choice_losses,
        arm_columns_of(importances, log),
        means,
        folds,
    )


def refit_variance(log: Log, own: np.ndarray, others: np.ndarray, folds: np.ndarray) -> float:
    """A bound on the covariance between folds, which resampling misses.

    Luck in one fold sways the choices in each other fold, and the reverse. By the Efron-Stein inequality,
    each such pair adds at most half the variance of the gap between two folds' policies on the same rows.
    """
    if assignment_of(log).is_adaptive:  # a row's luck reaches all folds through the logger, so they agree
        return np.inf
    moved = at_logged_arm(log, own) - at_logged_arm(log, others)
    changes = moved / log.propensities * (log.rewards - log.rewards.mean()) / len(log)
    by_user = np.bincount(log.cluster_indices, changes)
    return float(folds.max() / 2 * (by_user @ by_user))
