"""Where the logger gave an arm no chance."""

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.ope.design.dependence import SURPRISE
from mabwiser_bart.ope.design.strata import absent_arms
from mabwiser_bart.ope.log import Log, assignment_of

_TOO_FEW_PLAYS = 3  # expected, even if every row of the log were like this one
_MOST_ARMS, _MOST_ROWS, _MOST_LEAVES = 20, 20_000, 12


def unsupported_arms(log: Log) -> np.ndarray:
    """Of shape (row, arm): not on offer, never played, left no chance by the logged arm, or absent nearby."""
    table = np.zeros((len(log), len(log.arms)), bool) if log.allowed is None else ~log.allowed
    table[:, np.bincount(log.arm_indices, minlength=len(log.arms)) == 0] = True
    table[is_certain(log)] = True
    if log.strata is not None:
        table |= absent_arms(log.strata, log.arm_indices, len(log.arms))
    _mark_empty_regions(log, table)
    table[np.arange(len(log)), log.arm_indices] = False
    return table


def is_certain(log: Log) -> np.ndarray:
    """The rows at which the logger all but had to play the arm that it played."""
    return 1 - log.propensities < min(_TOO_FEW_PLAYS / len(log), 0.01)


def _mark_empty_regions(log: Log, table: np.ndarray) -> None:
    """A small tree per arm looks for many rows without it, by context and by time."""
    assignment = assignment_of(log)
    features = np.arange(len(log), dtype=float)[:, None] * (not assignment.comes_in_runs)
    if not log.contexts.columns.empty:
        features = np.hstack([features, feature_matrix(log.contexts)])
    features = features.astype(np.float32)
    needed = SURPRISE + np.log(features.shape[1] * len(log.arms))
    draws = assignment.draws
    weights = np.bincount(log.arm_indices, 1 / log.propensities, len(log.arms))
    for arm in [arm for arm in np.argsort(weights) if weights[arm]][:_MOST_ARMS]:
        is_played = log.arm_indices == arm
        # Where the arm had any chance, it had about its smallest logged one or more.
        n_rows = np.ceil(needed / -np.log1p(-min(log.propensities[is_played].min(), 0.5)))
        open_draws = draws[~table[draws, arm]]
        if len(open_draws) <= n_rows:
            continue
        sample = np.random.default_rng(arm).permutation(open_draws)[:_MOST_ROWS]
        tree = DecisionTreeClassifier(
            criterion="entropy", max_leaf_nodes=_MOST_LEAVES, min_samples_leaf=10, random_state=0
        )
        leaves = tree.fit(features[sample], is_played[sample]).apply(features)
        plays = np.bincount(leaves[open_draws], is_played[open_draws], leaves.max() + 1)
        sizes = np.bincount(leaves[open_draws], minlength=len(plays))
        # A boundary that was found on a sample lets a few plays through.
        strays = 0 if len(sample) == len(open_draws) else sizes // (10 * n_rows)
        table[((sizes >= n_rows) & (plays <= strays))[leaves], arm] = True
