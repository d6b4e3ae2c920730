"""Finding context columns that were written after the decision. It needs no propensities, and no OBP."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mabwiser_bart.ope.design.dependence import Assignment, value_groups
from mabwiser_bart.ope.log import Log

_MIN_EXPECTED = 7  # an outcome expected this often stays away by chance once in a thousand times
_EXCEPTIONS = 0.01  # of the expected count: real logs hold a few rows that contradict their own rules
_EXCEPTIONS_OF_AN_OUTCOME = 0.1  # a few buy without a click
_MIN_SHARE = 0.25
_MIN_USUAL_SHARE = 0.05
_COPY_CORRELATION = 0.98
_COPY_EXCEPTIONS = 0.05  # of the pairs that would differ by chance
_MIN_PAIRS = 10
_MOST_ROWS = 100_000


def leaking_columns(log: Log) -> dict[Any, str]:
    """`find_leaks` in a log's contexts."""
    return find_leaks(log.contexts, log.arm_indices, log.rewards, log.cluster_indices, log.propensities)


def find_leaks(
    contexts: pd.DataFrame,
    arm_indices: np.ndarray,
    rewards: np.ndarray,
    clusters: np.ndarray,
    propensities: np.ndarray | None = None,
    *,
    keep_causes: bool = False,
) -> dict[Hashable, str]:
    """The context columns that give away the "action" or the "reward".

    With propensities, a column gives away the action if it differs between the arms by more than they
    explain. Without, it must be set by the arm, or else settle the arm. The logger may have chosen by a
    column of that last sort, and `keep_causes` spares it.
    """
    shifted = []
    if propensities is not None:
        shifted = Assignment(arm_indices, propensities, clusters).predictors(contexts)
    every = slice(None, None, -(-len(rewards) // _MOST_ROWS))
    arms, users, earned = arm_indices[every], clusters[every], pd.Series(rewards[every])
    is_event = (earned != earned.mode()[0]).to_numpy()  # a click, a purchase
    found = {}
    for name, column in contexts.iloc[every].reset_index(drop=True).items():
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        # A trait of the user is seen once per user, however many rows repeat it.
        units = users if _agreement(users, codes) == 1 else np.arange(len(users))
        first = np.unique(units, return_index=True)[1]
        if _is_set_by(arms[first], codes[first]) or (
            propensities is None and not keep_causes and _is_set_by(codes[first], arms[first])
        ):
            found[name] = "action"
        elif _settles(column, codes, is_event, units) or _copies(column, earned):
            found[name] = "reward"
        elif name in shifted:
            found[name] = "action"
    return found


def _agreement(keys: np.ndarray, values: np.ndarray) -> float:
    """Among successive rows with one key, the share with one value."""
    order = np.argsort(keys, kind="stable")
    is_pair = np.diff(keys[order]) == 0
    return float(np.mean(np.diff(values[order])[is_pair] == 0)) if is_pair.any() else 0.0


def _is_set_by(keys: np.ndarray, values: np.ndarray) -> bool:
    """Whether rows with one key have one value, but for a few, where chance would give many that differ."""
    order = np.random.default_rng(0).permutation(len(keys))  # in a sorted file, neighbours agree anyway
    keys, values = keys[order], values[order]
    differing = 1 - np.square(np.bincount(values) / len(values)).sum()
    expected = differing * (len(keys) - len(np.unique(keys)))
    return expected >= _MIN_PAIRS and 1 - _agreement(keys, values) <= _COPY_EXCEPTIONS * differing


def _settles(column: pd.Series, codes: np.ndarray, is_event: np.ndarray, units: np.ndarray) -> bool:
    """Whether some values rule an event in or out. An honest predictor only shifts the odds."""
    if not 0 < is_event.mean() <= 1 - _MIN_USUAL_SHARE:
        return False
    rows_of_unit = np.bincount(units)[units]

    def lacking(groups: np.ndarray, outcome: np.ndarray, exceptions: float) -> np.ndarray:
        """Per group, whether the outcome stays away from it."""
        sizes, seen = np.bincount(groups), np.bincount(groups, outcome)
        n_units, rate = np.bincount(groups, 1 / rows_of_unit), outcome.mean()
        chance = stats.binom.logcdf(np.ceil(seen * n_units / np.maximum(sizes, 1)), n_units.round(), rate)
        return (chance <= -_MIN_EXPECTED) & (seen <= exceptions * sizes * rate)

    groups = value_groups(column, bins=min(10, max(2, len(column) // 40)))
    for outcome in (is_event, ~is_event):
        if np.bincount(groups)[lacking(groups, outcome, _EXCEPTIONS)].sum() >= _MIN_SHARE * len(groups):
            return True
    # A later outcome is mostly absent or zero, so it stands out however rare it is.
    for mark in (codes != np.bincount(codes).argmax(), column.notna().to_numpy()):
        if mark.all() or not mark.any():
            continue
        sides = mark.astype(int)
        if any(lacking(sides, outcome, _EXCEPTIONS).any() for outcome in (is_event, ~is_event)):
            return True
        if mark.mean() <= is_event.mean() and lacking(sides, ~is_event, _EXCEPTIONS_OF_AN_OUTCOME)[1]:
            return True
    return False


def _copies(column: pd.Series, rewards: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(column) or column.count() < 20:
        return False
    known = rewards[column.notna()]
    return (
        min(column.nunique(), known.nunique()) > 1 and abs(column.corr(known, "spearman")) > _COPY_CORRELATION
    )
