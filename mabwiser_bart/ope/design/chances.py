"""Which arms had a chance on each row, and whether the log's counts bear out the declared chances."""

import numpy as np
from scipy import stats
from sklearn.tree import DecisionTreeClassifier

from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.ope.design.dependence import BEYOND_CHANCE, SURPRISE, UNLIKELY, Assignment
from mabwiser_bart.ope.design.propensities import GIVEN
from mabwiser_bart.ope.log import Log, assignment_of, offered
from mabwiser_bart.phrases import joined

_TOO_FEW_PLAYS = 3  # expected, even if every row of the log were like this one
_MOST_ARMS, _MOST_ROWS, _MOST_LEAVES = 20, 20_000, 12


def arms_with_a_chance(log: Log) -> np.ndarray:
    """Of shape (row, arm): on offer, played at all, left a chance by the logged arm, and present nearby."""
    lacking = ~offered(log) | (np.bincount(log.arm_indices, minlength=len(log.arms)) == 0)
    lacking[is_certain(log)] = True
    _mark_empty_regions(log, lacking)
    lacking[np.arange(len(log)), log.arm_indices] = False
    return ~lacking


def contested(log: Log) -> np.ndarray:
    """Of shape (row, arm): whether it had a chance, and so had another arm."""
    assert log.had_chance is not None
    return log.had_chance & (log.had_chance.sum(axis=1, keepdims=True) > 1)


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


def against_counts(log: Log, declared: np.ndarray) -> str | None:
    """Each arm's rows, weighted by their declared chances, should add up to all that could have had it.

    Where chances vary by row, only a surplus counts: an arm also falls short if some rows gave it none.
    """
    is_open = contested(log)
    rows = np.flatnonzero(is_open.any(axis=1))
    if log.propensity_source != GIVEN or log.positions is not None or not len(rows):
        return None
    assignment = Assignment(log.arm_indices[rows], declared[rows], log.cluster_indices[rows])
    units, sizes = "users" if assignment.is_by_user else "rows", np.ones(len(log))
    rows = rows[assignment.draws]
    if log.table_rows is not None and not log.is_tally:  # the copies of a row share its draw
        rows = rows[np.unique(log.table_rows[rows], return_index=True)[1]]
        units, sizes = f"{units}, by weight", np.bincount(log.table_rows)[log.table_rows] + 0.0
    arms, chances, sizes, n_arms = log.arm_indices[rows], declared[rows], sizes[rows], len(log.arms)
    counts = np.bincount(arms, sizes, n_arms)
    usual = np.bincount(arms, sizes * chances, n_arms) / np.maximum(counts, 1)
    is_constant = assignment.is_randomised and is_open[rows][:, counts > 0].all()
    if is_constant:  # as with 0.33 for a third
        chances, usual = chances / usual.sum(), usual / usual.sum()
    totals, expected = np.bincount(arms, sizes / chances, n_arms), sizes @ is_open[rows]
    is_rounded = np.isclose(chances.round(2), chances) & ~np.isclose((20 * chances).round(), 20 * chances)
    slack = np.bincount(arms, is_rounded * sizes * 0.005 / chances**2, n_arms)
    variances = np.bincount(arms, sizes**2 * (1 - chances) / chances**2, n_arms)
    if is_constant:
        variances = np.maximum(variances, (sizes @ sizes) * (1 / np.where(counts > 0, usual, 1) - 1))
    excess = abs(totals - expected) * (counts > 0) if is_constant else totals - expected
    z_scores = (excess - slack) / np.sqrt(np.maximum(variances, 1))
    if stats.norm.sf(z_scores[arm := z_scores.argmax()]) * 2 * (n_arms - 1) >= UNLIKELY:
        return None
    seen = joined(f"{name!r} has {count:,.0f}" for name, count in zip(log.arms, counts, strict=True))
    said = (
        f"the counts contradict the declared chances (a sample ratio mismatch). Of {counts.sum():,.0f} {units}, "
        f"{seen}, so {log.arms[arm]!r} has {totals[arm] / expected[arm]:.2f} times its due. Lost or wrongly "
        "assigned rows can fake a winner, so find the cause"
    )
    return ". ".join([said, *_other_causes(log, chances)])


def _other_causes(log: Log, chances: np.ndarray) -> list[str]:
    is_one_arms = len(log.arms) == 2 and log.propensity_of is None and (chances != 0.5).any()
    causes = {
        "If the propensity is one arm's chance on every row, name that arm in --propensity-of": is_one_arms,
        "If some rows were not available for every arm, name that column in --allowed": log.allowed is None,
        "If people have several rows and keep their arm, name them in --user": log.n_clusters == len(log)
        and log.table_rows is None,
    }
    return [cause for cause, is_possible in causes.items() if is_possible]


def against_holdout(log: Log) -> str | None:
    """Why the held-out rows cannot speak for the control, if they show signs of not being a lottery's."""
    if log.held_out is None or log.lottery is None:
        return None
    rows = np.flatnonzero(log.lottery[:, 0] > 0)
    is_held, chances = log.held_out[rows], log.lottery[rows, 0]
    lottery = Assignment(is_held * 1, np.where(is_held, chances, 1 - chances), log.cluster_indices[rows])
    for name, values in log.contexts.drop(columns=list(log.unadjusted)).iloc[rows].items():
        if lottery.chance_of(values) < BEYOND_CHANCE:
            return f"the held-out rows differ from the rest in {name!r}, so no fair lottery picked them"
    if not lottery.is_sorted_by_arm and lottery.drifts():
        return "the share that is held out changes along the log; give propensities that include the lottery"
    return None
