"""Who gets what: segments that one half of the users suggests, measured on the other half."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mabwiser_bart.ope.design.folds import user_folds
from mabwiser_bart.ope.estimating.bootstrap import LEVEL
from mabwiser_bart.ope.estimating.intervals import Gain
from mabwiser_bart.ope.estimating.pairs import gain_on
from mabwiser_bart.ope.estimating.reward_model import cross_fitted_rewards
from mabwiser_bart.ope.estimating.scores import rewards_of_all_arms
from mabwiser_bart.ope.log import Log, assignment_of, part_of
from mabwiser_bart.ope.verdict.segment_search import Leaf, SegmentSearch
from mabwiser_bart.ope.verdict.splits import BinnedColumn

_MOST_ARMS = 12  # in the search; the rule that it finds must still beat them all


class Segment(NamedTuple):
    words: str
    columns: list[Hashable]
    rows: np.ndarray  # of the whole log
    arm: Any
    rival: Any  # the `first_leader`, or the segment's second if it has that arm itself
    gain: Gain  # of the arm over the rival


class Segments(NamedTuple):
    parts: list[Segment]  # the largest first; none if no split was found
    gain: Gain = Gain()  # of giving each its arm, over the best single arm
    first_leader: Any = None  # the best single arm on the half that suggested the segments


def find_segments(log: Log, arms: Sequence[int], level: float, seed: int) -> Segments:
    """`arms` are the positions of those that have an estimate, and `level` is that of the overall gain."""
    if len(arms) < 2 or log.contexts.columns.empty:
        return Segments([])
    halves = user_folds(log.cluster_indices, 2, seed)
    finding, measuring = (np.flatnonzero(halves == half) for half in (0, 1))
    log = copy.copy(log)
    log.unadjusted = ()  # a gain by segment rests on the context in any case
    first, second = part_of(log, finding), part_of(log, measuring)
    # Each half has its own reward model, so that neither sees the other.
    rewards = rewards_of_all_arms(first, cross_fitted_rewards(first, None, seed))
    searched = sorted(arms, key=(-rewards.mean(axis=0)).__getitem__)[:_MOST_ARMS]
    columns = [BinnedColumn(name, values) for name, values in log.contexts.items()]
    leaves = SegmentSearch(columns, finding, first.cluster_indices, rewards[:, searched]).leaves()
    if len(leaves) == 1:
        return Segments([])

    predicted, shared_level = cross_fitted_rewards(second, None, seed), 1 - (1 - LEVEL) / len(leaves)
    # On a bandit's own log the halves sway each other through the logger, as the folds of a fit do.
    refit_variance = np.inf if assignment_of(log).is_adaptive else 0.0
    parts, rule = [], np.zeros(len(measuring), int)
    for leaf in leaves:
        arm, rival = searched[leaf.arm], searched[0 if leaf.arm else leaf.runner_up]
        inside = np.flatnonzero(leaf.holds(measuring))
        rule[inside], gain = (
            arm,
            gain_on(second, predicted, inside, arm, [rival], shared_level, refit_variance),
        )
        rows = np.flatnonzero(leaf.holds(np.arange(len(log))))
        names = [column.name for column in leaf.bins]
        parts.append(Segment(_words(leaf), names, rows, log.arms[arm], log.arms[rival], gain))
    parts.sort(key=lambda each: -len(each.rows))
    overall = Gain()
    if len(np.unique(rule)) > 1:
        overall = gain_on(second, predicted, np.arange(len(rule)), rule, arms, level, refit_variance)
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
