"""Finding context columns that were written after the decision."""

import numpy as np
import pandas as pd

from mabwiser_bart.ope.log import Log

_BINS = 10
_MIN_EXPECTED = 7  # an outcome expected this often stays away by chance once in a thousand times
_EXCEPTIONS = 0.01  # of the expected count: real logs hold a few rows that contradict their own rules
_MIN_SHARE = 0.25
_COPY_CORRELATION = 0.98
_MOST_ROWS = 100_000


def leaking_columns(log: Log) -> dict[str, str]:
    """The context columns that give away the "action" or the "reward".

    Such a column rules an arm out, or a reward in or out, on a quarter of the rows; or it ranks the rows as
    the reward does. An honest predictor only shifts the odds.
    """
    every = slice(None, None, -(-len(log) // _MOST_ROWS))
    actions, rewards = log.arm_indices[every], pd.Series(log.rewards[every])
    is_usual = (rewards == rewards.mode()[0]).to_numpy(dtype=int)  # no click, no purchase
    found = {}
    for name, column in log.contexts.iloc[every].reset_index(drop=True).items():
        groups = _groups(column)
        if _rules_out(groups, actions):
            found[name] = "action"
        elif (is_usual.mean() >= _MIN_SHARE and _rules_out(groups, is_usual)) or _copies(column, rewards):
            found[name] = "reward"
    return found


def _groups(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_float_dtype(column) and column.nunique() > _BINS:
        bins = min(_BINS, max(2, len(column) // 40))
        column = column.rank(method="min", pct=True).mul(bins).floordiv(1).clip(upper=bins - 1)
    return pd.factorize(column, use_na_sentinel=False)[0]


def _rules_out(groups: np.ndarray, outcomes: np.ndarray) -> bool:
    sizes = np.bincount(groups)
    for outcome in np.unique(outcomes):
        has_it = outcomes == outcome
        seen, expected = np.bincount(groups, has_it), sizes * has_it.mean()
        is_ruled_out = (expected >= _MIN_EXPECTED) & (seen <= _EXCEPTIONS * expected)
        if sizes[is_ruled_out].sum() >= _MIN_SHARE * len(groups):
            return True
    return False


def _copies(column: pd.Series, rewards: pd.Series) -> bool:
    if not pd.api.types.is_float_dtype(column) or column.count() < 20:
        return False
    known = rewards[column.notna()]
    return (
        min(column.nunique(), known.nunique()) > 1 and abs(column.corr(known, "spearman")) > _COPY_CORRELATION
    )
