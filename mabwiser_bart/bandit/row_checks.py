"""Warnings about new rows that are valid, and yet may not be what the caller meant."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..bart.data.binning import MAX_BINS
from ..bart.data.rows import evenly_spaced
from ..contexts.schema import Schema
from ..display.phrases import rough
from .learning.history import Batch
from .learning.learner import Learner
from .learning.refit import ENOUGH_TO_STAY

OUTWEIGHS = (
    "outweighs all other rewards together, so it may decide which arm looks best; if it is a placeholder or "
    "a mistake, drop or correct it"
)

_STANDARD_ERRORS = 3.0
_FEWEST_OTHERS = 20  # rows off the median, without which the standard error is itself too unsure
_OTHER_UNIT, _SURE_SHIFT = 8, 5  # a factor between typical sizes, and its standard errors
_FEWEST_SIZES, _MOST_SIZES = 5, 5000
_FEWEST_ROWS = 20  # of a period in one call; with fewer, the rest may be yet to come
FEWEST_ROWS = 20  # to judge by
_FEWEST_LEARNED, _MOST_ROWS, _CALLS_GATHERED = 50, 2000, 100
_LATEST_REWARDS = 100_000
_CALLS_SKIPPED = 900  # after each look at small calls, which must stay quick
_FACTOR = 4.0  # a smaller change of scale may be honest growth
_EMPTIED = 0.5  # the rise in the share of missing values
_GROWTH = 1.25  # of the rows, after which they are profiled again


def changed_unit(earlier: np.ndarray, new: np.ndarray, may_be_repeats: bool = False) -> str | None:
    """In words, if the rewards other than 0 have another size. How often they are 0 says nothing of it.

    Corrections ``may_be_repeats``: second purchases, which are all 2 where every earlier reward was 1.
    """
    before, now = (np.log(np.abs(each[each != 0][-_MOST_SIZES:])) for each in (earlier, new))
    if len(before) < _FEWEST_SIZES or not len(now):
        return None
    shift, spread = abs(np.median(now) - np.median(before)), max(before.std(), now.std())
    is_sure = shift > _SURE_SHIFT * spread * np.sqrt(1 / len(before) + 1 / len(now))
    were_clicks = (
        len(before) >= _FEWEST_OTHERS and not before.any() and np.count_nonzero(now) >= _FEWEST_SIZES
    ) and not may_be_repeats
    if (is_sure and shift >= np.log(_OTHER_UNIT) and 2 * len(now) > _FEWEST_SIZES) or (were_clicks and shift):
        return f"is now about {rough(np.exp(np.median(now)))}, and was {rough(np.exp(np.median(before)))}"
    return None


def dominant_reward(rewards: np.ndarray, weights: np.ndarray | None = None) -> float | None:
    """The reward of which one row moves the mean by several of the other rows' standard errors, if any.

    It may recur, as a placeholder does, but not so often that it is one of a few usual outcomes.
    """
    if len(rewards) <= _FEWEST_OTHERS:
        return None
    distances = np.abs(rewards - np.median(rewards))
    farthest = int(np.argmax(distances))
    is_other = rewards != rewards[farthest]
    if np.count_nonzero(distances[is_other]) < _FEWEST_OTHERS:
        return None
    shifts = distances[is_other] / distances[farthest]
    relative_weights = 1.0 if weights is None else weights[is_other] / weights[farthest]
    if _STANDARD_ERRORS * max(np.linalg.norm(shifts), np.linalg.norm(shifts * relative_weights)) >= 1:
        return None
    is_rare = np.count_nonzero(~is_other) < len(np.unique(rewards[is_other]))
    return float(rewards[farthest]) if is_rare else None


def _warn_of(reward: float, rewards: np.ndarray) -> None:
    rows = np.flatnonzero(rewards == reward)
    recurs = f" and on {len(rows) - 1:,} more" if len(rows) > 1 else ""
    warnings.warn(f"rewards has {reward:g} at row {rows[0]}{recurs}, which {OUTWEIGHS}", stacklevel=6)


class RewardWatch:
    """Looks through the stored rewards only when a call sets a new extreme, which is seldom."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf

    def is_new_extreme(self, rewards: np.ndarray) -> bool:
        values = rewards.tolist()  # for one row, quicker than numpy
        return bool(values) and (min(values) < self._low or max(values) > self._high)

    def check(self, stored: np.ndarray, weights: np.ndarray, given: np.ndarray) -> None:
        """``stored`` already includes the ``given`` rewards."""
        if (reward := dominant_reward(stored, weights)) is not None and reward in given:
            _warn_of(reward, given)
        usual = stored if reward is None else stored[stored != reward]  # or it would hide the next one
        if len(usual):
            margin = np.ptp(usual) / 2  # a reward within this cannot dominate
            self._low, self._high = float(usual.min() - margin), float(usual.max() + margin)


def warn_of_unnegated_costs(earlier: np.ndarray, new: np.ndarray) -> None:
    if new.any() and new.min() >= 0 and earlier.any() and earlier.max() <= 0:
        warnings.warn(
            "this bandit was fitted with `minimise=True`, so its rewards are negated costs, but these are "
            "positive; pass -cost",
            stacklevel=5,
        )


def warn_of_silent_periods(column: int, stored: Batch, added: Batch) -> None:
    """Arms are compared within periods, so a period needs two of them, and both kinds of result."""
    if len(added.arms) < _FEWEST_ROWS:
        return
    periods, counts = np.unique(added.contexts[:, column], return_counts=True)
    rows = pd.DataFrame({"period": stored.contexts[:, column], "arm": stored.arms, "reward": stored.rewards})
    are_times = 2 * len(periods) > len(added.arms)  # that nobody rounded
    if not (is_new := rows["period"].isin(periods[(counts >= _FEWEST_ROWS) | are_times]).to_numpy()).any():
        return
    shares = rows["reward"].value_counts(normalize=True)
    failure = 0 if 0 in shares.index else shares.index[0]
    found = rows[is_new].assign(has_failed=lambda new: new["reward"] == failure).groupby("period")
    if rows["period"].nunique() == 1:
        return
    if n_periods := int((found["arm"].nunique() == 1).sum()):
        advice = "round times to the day or week" if are_times else "keep some rows on another arm"
        _warn(n_periods, "only one arm", advice)
    expected = found.size() * shares[failure] * (shares[failure] >= ENOUGH_TO_STAY)
    if n_periods := int((~found["has_failed"].any() & (expected >= _FEWEST_ROWS * ENOUGH_TO_STAY)).sum()):
        _warn(n_periods, "only successes", "give late results their decisions' ids, or their periods")


def _warn(n_periods: int, content: str, advice: str) -> None:
    which = "a period holds" if n_periods == 1 else f"{n_periods:,} periods hold"
    warnings.warn(
        f"{which} {content}, which tells nothing about how the arms compare; {advice}", stacklevel=2
    )


def crowded_columns(schema: Schema) -> set[int]:
    """Those with more categories than the trees can use."""
    crowded = {column for column, levels in enumerate(schema.levels) if len(levels) > MAX_BINS}
    return crowded - {schema.user, schema.period}


def warn_of_crowded_columns(schema: Schema, columns: set[int]) -> None:
    for column in sorted(columns):
        warnings.warn(
            f"column {schema.labels[column]!r} has {len(schema.levels[column]):,} categories, and the trees "
            f"tell only the {MAX_BINS} commonest apart; if it names people, declare it as `user`",
            stacklevel=2,
        )


# Noticing that a column has moved far from what was learned: to another scale, or to being empty. Ordinary
# drift moves a column's middle within or near its earlier range. A change of unit multiplies the middle and
# the top alike, and takes the middle out of that range.

_LOW, _MIDDLE, _HIGH, _MISSING = range(4)


def profile(values: np.ndarray) -> np.ndarray:
    """(4, column): three quantiles of the sizes of the values other than 0, and the share that is missing."""
    values = values[evenly_spaced(len(values), _MOST_ROWS)]
    sizes = np.sort(np.where(values == 0, np.nan, abs(values)), axis=0)
    counts = np.count_nonzero(sizes > 0, axis=0)
    quantiles = np.take_along_axis(sizes, (np.array([[0.1], [0.5], [0.9]]) * counts).astype(int), 0)
    return np.vstack([np.where(2 * counts >= FEWEST_ROWS, quantiles, np.nan), np.isnan(values).mean(axis=0)])


def moves(before: np.ndarray, now: np.ndarray, is_number: np.ndarray) -> dict[int, str]:
    """Between two profiles, by column."""
    with np.errstate(over="ignore"):
        ratios = now[[_MIDDLE, _HIGH]] / before[[_MIDDLE, _HIGH]]
    has_grown = (ratios >= _FACTOR).all(axis=0) & (now[_MIDDLE] > before[_HIGH])
    has_shrunk = (ratios <= 1 / _FACTOR).all(axis=0) & (now[_MIDDLE] < before[_LOW])
    # One customer, asked about again and again, says nothing of the scale.
    is_varied = (now[_LOW] < now[_HIGH]) | (before[_LOW] == before[_HIGH])
    found = {}
    for at in np.flatnonzero((has_grown | has_shrunk) & is_varied & is_number).tolist():
        found[at] = f"is now about {rough(now[_MIDDLE, at])}, and was {rough(before[_MIDDLE, at])}"
        found[at] += "; check its unit"
    for at in np.flatnonzero(now[_MISSING] - before[_MISSING] >= _EMPTIED).tolist():
        shares = f"{now[_MISSING, at]:.0%} of the rows, and was in {before[_MISSING, at]:.0%}"
        found[at] = f"is now empty in {shares}; check its source"
    return found


class ColumnWatch:
    """Warns once per column. Small calls are gathered until they are enough to judge by."""

    def __init__(self, known: np.ndarray | None = None) -> None:
        self._known, self._n_seen, self._n_to_skip = known, 0, 0
        self._warned: set[int] = set()
        self._gathered: list[list[Any]] = [[], []]  # requests, and rows with their rewards

    def known(self, learner: Learner) -> np.ndarray | None:
        """The profile of what was learned."""
        if learner.history.n_rows >= _FEWEST_LEARNED and learner.n_seen > _GROWTH * self._n_seen:
            self._known, self._n_seen = profile(learner.history.rows.contexts), learner.n_seen
        return self._known

    def check(self, learner: Learner, contexts: np.ndarray, rewards: np.ndarray | None = None) -> None:
        if self._n_to_skip and len(contexts) < FEWEST_ROWS:
            self._n_to_skip -= 1
            return
        if (schema := learner.schema) is None or not len(contexts):
            return
        calls = [(contexts, rewards)]
        if len(contexts) < FEWEST_ROWS:
            gathered = self._gathered[rewards is not None]
            gathered += calls
            if len(gathered) < _CALLS_GATHERED:
                return
            self._gathered[rewards is not None], calls = [], gathered.copy()
            self._n_to_skip = _CALLS_SKIPPED
        parts = [
            part[0] if len(part) == 1 else np.concatenate(part)
            for part in zip(*calls, strict=True)
            if part[0] is not None
        ]
        if (known := self.known(learner)) is None:
            return
        found = {
            column: f"column {schema.labels[column]!r} {words}"
            for column, words in moves(known, profile(parts[0]), ~schema.categorical).items()
            if column not in {*schema.optional, *schema.misspelt_columns}
        }
        if rewards is not None and (
            words := changed_unit(learner.history.rows.rewards[-_LATEST_REWARDS:], parts[1])
        ):
            found[-1] = f"the reward {words}; check its unit"
        for column in sorted(found.keys() - self._warned):
            self._warned.add(column)
            warnings.warn(found[column], stacklevel=2)
