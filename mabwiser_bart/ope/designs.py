"""The designs that a log allows: one for each answer to whether a column was known before the decision.

Each says which arms had a chance on each row, and whether the log's counts bear out the declared chances.
"""

import copy
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.tree import DecisionTreeClassifier

from ..baselines.features import feature_matrix
from ..display.phrases import joined
from ..logs.assignment import (
    BEYOND_CHANCE,
    ESTIMATED,
    GIVEN,
    SURPRISE,
    UNLIKELY,
    Assignment,
    absent_arms,
    calibrated,
    strata_of,
)
from ..logs.screen import LATER, UNDECIDED, Screening
from .log import Log, assignment_of, offered, screening_of, with_own_chances

_MOST_APART = 4  # undecided columns that also get a reading of their own
NEARLY_NONE = 0.01  # of a chance
_TOO_FEW_PLAYS = 3  # expected, even if every row of the log were like this one
_MOST_ARMS, _MOST_ROWS, _MOST_LEAVES = 20, 20_000, 12


class LogReading(NamedTuple):
    log: Log  # with the users, strata, offers, propensities and contexts of this reading
    before: list[Hashable]  # the undecided columns that it takes as known before the decision
    is_uneven: bool  # policies can choose by a column that differs between the arms, and is not adjusted for
    fault: str | None  # of the design, against every estimate
    against_holdout: str | None


class LogDesign(NamedTuple):
    readings: list[LogReading]  # the first gives the point estimates
    if_before: dict[Hashable, str]  # for each undecided column, the option that says that it was known before
    findings: list[str]  # what the answer rests on, in sentences
    warnings: list[str]

    def question(self, name: Hashable) -> str:
        return (
            f"the answer depends on {name!r}, which differs between the arms. Was it known before the arm "
            f"was given? If so, add {self.if_before[name]}; if it was written afterwards, add "
            f"{_option('after', [name])}"
        )


def design_of(given: Log) -> LogDesign:
    found, log = screening_of(given), with_own_chances(given)
    choices = [[], *([name] for name in found.undecided[:_MOST_APART]), found.undecided]
    readings = [_reading(log, found, list(before)) for before in dict.fromkeys(map(tuple, choices))]
    findings = _about_users(log, found) + _about_columns(found)
    if log is not given and log.propensity_of is not None:
        findings.append(
            f"The propensities are the chance of {log.arms[log.propensity_of]!r} on every row, so the other "
            "arm's rows take one minus them."
        )
    if log.lottery is not None and log.lottery.shape[1] > 1:
        other = copy.copy(log)
        other.lottery = log.lottery[:, 1:]
        readings.append(_reading(other, found, []))
        findings.append(
            "The intervals hold whether or not the holdout's lottery included people who could only get the "
            "control. To narrow them, give the arms that each held-out row would have been offered."
        )
    if log.propensity_source == ESTIMATED:
        findings.append("All this holds only if nothing but the context drove the logged choices.")
    if_before = {name: _declaring(name, found, log) for name in found.undecided}
    return LogDesign(readings, if_before, findings, found.warnings)


def _reading(log: Log, found: Screening, before: list[Hashable]) -> LogReading:
    read, arms, fault = copy.copy(log), log.arm_indices, None
    read.cluster_indices, is_estimated = found.clusters, log.propensity_source == ESTIMATED
    if log.candidates is not None and not is_estimated:  # any may be a later outcome
        read.unadjusted = [name for name in found.context if name not in before]
    if added := [name for name in before if found.left_out.get(name) == UNDECIDED]:
        assert log.others is not None
        read.contexts = pd.concat([log.contexts, log.others[added]], axis=1)
    names = found.strata + before
    # An arm that a whole stratum or period lacks was not on offer there.
    known = [name for name in dict.fromkeys([*names, log.period]) if name not in (None, *found.suspects)]
    for group in dict.fromkeys([*zip(known), tuple(known)]):
        strata = strata_of([found.columns[name].values for name in group], arms, read.allowed)
        if (absent := absent_arms(strata, arms, len(log.arms)) & offered(read)).any():
            read.allowed = offered(read) & ~absent
            read.propensities = np.where(read.allowed.sum(axis=1) > 1, log.propensities, 1)
    if names:
        read.strata = strata_of([found.columns[name].values for name in names], arms, read.allowed)
        read.propensities = calibrated(read.propensities, arms, read.strata, read.allowed)
        within = Assignment(arms, read.propensities, found.clusters)
        if left := [name for name in names if within.chance_of(found.columns[name].values) < BEYOND_CHANCE]:
            advice = "give each row's own propensity" + ", or 'estimated' ones" * (not is_estimated)
            fault = f"{joined(map(repr, left))} predicts the arm too finely to adjust for; {advice}"
    read.had_chance = arms_with_a_chance(read)
    is_uneven = any(name in found.undecided for name in read.unadjusted)
    fault = against_counts(read, log.propensities) or fault
    return LogReading(read, before, is_uneven, fault, against_holdout(read))


def _declaring(name: Hashable, found: Screening, log: Log) -> str:
    """Whoever follows this advice vouches for each column in it, so it omits any that may be an outcome."""
    is_unread = name not in (*found.context, *found.left_out) and any(found.columns[name][1:])
    if is_unread and log.period is None:
        return _option("period", name)
    others = [each for each in found.context if each not in found.like_outcomes]
    return _option("context", list(dict.fromkeys([*others, name])))


def _option(name: str, value: object) -> str:
    literal = repr(value).replace("`", r"\x60")
    return f"`{name}={literal}`"


def _about_users(log: Log, found: Screening) -> list[str]:
    said, units, n_users = [], found.units, found.clusters.max() + 1
    by_row = Assignment(log.arm_indices, log.propensities, np.arange(len(log)))
    n_mixed = np.count_nonzero(pd.Series(log.arm_indices).groupby(found.clusters).nunique() > 1)
    if units and units.column is None:
        advice = "; if a column names the user, give it as `cluster`" if log.n_clusters == len(log) else ""
        said.append(f"Rows with equal contexts repeat one arm, so they count as {n_users:,} users{advice}.")
    elif units:
        said.append(
            f"Each {units.column!r} {'recurs' if n_mixed else 'keeps one arm'}, so it is taken for the user: "
            f"the intervals count its {n_users:,} values, not the rows."
        )
    if n_mixed and by_row.is_randomised and by_row.repeated_share_within(found.clusters) > 0.5:
        said.append(
            f"Most users keep one arm, but {n_mixed:,} of {n_users:,} saw "
            f"{'both' if len(log.arms) == 2 else 'more than one'}. That can blur a difference between the "
            "arms, so check how they were assigned."
        )
    return said


def _about_columns(found: Screening) -> list[str]:
    said = []
    if found.strata:
        said.append(f"The arms are compared within each value of {joined(map(repr, found.strata))}.")
    if later := [name for name, reason in found.left_out.items() if reason == LATER]:
        said.append(f"This takes {joined(map(repr, later))} to have been written after the decision.")
    return said + [
        f"All this is wrong unless {name!r} was known before the decision, and it seems not to have been: "
        "take it out of `context`."
        for name in found.suspects
    ]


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
    return 1 - log.propensities < min(_TOO_FEW_PLAYS / len(log), NEARLY_NONE)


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
    ratio = totals[arm] / expected[arm]
    return (
        f"the counts contradict the declared chances (a sample ratio mismatch). Of {counts.sum():,.0f} "
        f"{units}, {seen}, so {log.arms[arm]!r} has {ratio:.2f} times its due. Lost or wrongly assigned rows "
        f"can fake a winner, so find the cause{undeclared_causes(log)}"
    )


def undeclared_causes(log: Log) -> str:
    """Sentences on what else makes propensities misfit, but for what the user has declared."""
    is_open = log.propensity_source == GIVEN and len(log.arms) == 2 and log.propensity_of is None
    is_one_arms = is_open and (log.propensities != 0.5).any()
    is_turned = log.propensity_of is not None
    are_all_rows_users = not log.knows_users and log.n_clusters == len(log) and log.table_rows is None
    causes = {
        "the propensity is one arm's chance on every row, name that arm in `propensity_of`": is_one_arms,
        "the propensity is already that of the arm given, leave out `propensity_of`": is_turned,
        "some rows could not get every arm, name that column in `allowed`": log.allowed is None,
        "people have several rows and keep their arm, name them in `cluster`": are_all_rows_users,
    }
    return "".join(f". If {cause}" for cause, is_possible in causes.items() if is_possible)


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
