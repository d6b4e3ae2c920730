"""Who gets what: segments that one half of the users suggests, measured on the other half."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.folds import user_folds
from mabwiser_bart.ope.estimating.bootstrap import LEVEL
from mabwiser_bart.ope.estimating.intervals import Margins, reaches
from mabwiser_bart.ope.estimating.reasons import against_part
from mabwiser_bart.ope.estimating.reward_model import cross_fitted_rewards
from mabwiser_bart.ope.estimating.scores import Scores, at_logged_arm
from mabwiser_bart.ope.log import Log, assignment_of, take_rows
from mabwiser_bart.ope.verdict.segment_search import Leaf, SegmentSearch
from mabwiser_bart.ope.verdict.splits import BinnedColumn

_MOST_ARMS = 12  # in the search; the rule that it finds must still beat them all


class Gain(NamedTuple):
    """Per row, by DR, with its interval. Above 0 is better, also for a cost."""

    value: float
    low: float
    high: float


UNKNOWN = Gain(np.nan, np.nan, np.nan)


class Segment(NamedTuple):
    words: str
    columns: list[Hashable]
    rows: np.ndarray  # of the whole log
    arm: Any
    rival: Any  # the `first_leader`, or the segment's second if it has that arm itself
    gain: Gain  # of the arm over the rival


class Segments(NamedTuple):
    parts: list[Segment]  # the largest first; none if no split was found
    gain: Gain = UNKNOWN  # of giving each its arm, over the best single arm
    first_leader: Any = None  # the best single arm on the half that suggested the segments


def find_segments(log: Log, arms: Sequence[int], level: float, seed: int) -> Segments:
    """`arms` are the positions of those that have an estimate, and `level` is that of the overall gain."""
    if len(arms) < 2 or log.contexts.columns.empty:
        return Segments([])
    halves = user_folds(log.cluster_indices, 2, seed)
    finding, measuring = (np.flatnonzero(halves == half) for half in (0, 1))
    first = _part(log, finding)
    rewards = _rewards_of_all_arms(first, seed)
    searched = sorted(arms, key=(-rewards.mean(axis=0)).__getitem__)[:_MOST_ARMS]
    columns = [BinnedColumn(name, values) for name, values in log.contexts.items()]
    leaves = SegmentSearch(columns, finding, first.cluster_indices, rewards[:, searched]).leaves()
    if len(leaves) == 1:
        return Segments([])

    predicted = cross_fitted_rewards(_part(log, measuring), None, seed)
    # On a bandit's own log the halves sway each other through the logger, as the folds of a fit do.
    refit_variance = np.inf if assignment_of(log).is_adaptive else 0.0
    parts, rule = [], np.zeros(len(measuring), int)
    for leaf in leaves:
        arm, rival = searched[leaf.arm], searched[0 if leaf.arm else leaf.runner_up]
        inside, gain = leaf.holds(measuring), UNKNOWN
        rule[inside] = arm
        if inside.any():
            part, shared_level = _part(log, measuring[inside]), 1 - (1 - LEVEL) / len(leaves)
            gain = _least_gain(part, predicted[inside], rule[inside], [rival], shared_level, refit_variance)
        rows = np.flatnonzero(leaf.holds(np.arange(len(log))))
        names = [column.name for column in leaf.bins]
        parts.append(Segment(_words(leaf), names, rows, log.arms[arm], log.arms[rival], gain))
    parts.sort(key=lambda each: -len(each.rows))
    overall = UNKNOWN
    if len(np.unique(rule)) > 1:
        overall = _least_gain(_part(log, measuring), predicted, rule, arms, level, refit_variance)
    return Segments(parts, overall, log.arms[searched[0]])


def sketch_of(log: Log, chances: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """A policy's (row, arm) chances in a few segments, the largest first, with each one's share of them."""
    rows, columns = np.arange(len(log)), [BinnedColumn(name, values) for name, values in log.contexts.items()]
    arms = np.argsort(-chances.sum(axis=0), kind="stable")[:_MOST_ARMS]
    if not columns or len(arms) < 2:
        return []
    leaves = SegmentSearch(columns, rows, rows, chances[:, arms]).leaves()
    parts = [
        (_words(leaf) or "Everyone", chances[leaf.holds(rows)].sum(axis=0) / len(log)) for leaf in leaves
    ]
    return sorted(parts, key=lambda part: -part[1].sum())


def _words(leaf: Leaf) -> str:
    conditions = [column.words(bins) for column, bins in leaf.bins.items()]
    return (", and " if " or " in "".join(conditions) else " and ").join(conditions)


def _part(log: Log, rows: np.ndarray) -> Log:
    part = take_rows(log, rows)
    part.cluster_indices = pd.factorize(part.cluster_indices)[0]
    return part


def _rewards_of_all_arms(log: Log, seed: int) -> np.ndarray:
    """DR's terms, of shape (row, arm). Each half has its own reward model, so that neither sees the other."""
    table = cross_fitted_rewards(log, None, seed)
    errors = log.rewards - at_logged_arm(log, table)
    table[np.arange(len(log)), log.arm_indices] += errors / log.propensities
    return table


def _least_gain(
    log: Log, predicted: np.ndarray, played: np.ndarray, rivals: Sequence[int], level: float, refit: float
) -> Gain:
    """Of playing these arms, one per row, over the best of the rivals, as in `Evaluation.gaps`."""

    def scores(arms: np.ndarray | int, refit_variance: float = 0.0) -> Scores:
        chance, expected = (log.arm_indices == arms) * 1.0, predicted[np.arange(len(log)), arms]
        return Scores(log, predicted, chance, expected, chance.mean(), 0.0, refit_variance)

    own = scores(played, refit)
    if against_part(own) or (len(rivals) == 1 and against_part(scores(rivals[0]))):
        return UNKNOWN
    margins, own_terms, gains = Margins(log), own.terms()[:, 1, 0], []
    for rival in map(scores, rivals):
        gaps, margin = own_terms - rival.terms()[:, 1, 0], margins.of(own, rival)
        by_user = np.bincount(log.cluster_indices, gaps - gaps.mean()) / len(log)
        variance = np.full(2, by_user @ by_user)  # in the places of SNIPS and DR
        down = reaches(variance, margin, level=level)[0][1]
        up = reaches(variance, margin, level=1 - (1 - level) / len(rivals))[1][1]
        gains.append(gaps.mean() + np.array([0, -down, up]))
    return Gain(*np.min(gains, axis=0).tolist())
