"""Periods where none are declared: the calls that brought the rows, with small ones pooled."""

import numpy as np

from .history import Batch
from .point_masses import ENOUGH_TO_STAY, has_two_values

FEWEST_ROWS = 100  # of a period; fewer say little of how the arms compare
# A period costs a sweep the cube of the number of arms, and a row does not.
_MOST_PERIODS, _ROWS_PER_SQUARED_ARM = 64, 2


def call_periods(rows: Batch, n_arms: int) -> np.ndarray:
    """(row,) the first call of each row's period."""
    if not len(rows.calls) or rows.calls.min() == rows.calls.max():
        return rows.calls
    calls, call_of_row = np.unique(rows.calls, return_inverse=True)
    sizes = np.bincount(call_of_row, np.maximum(rows.weights, 1))
    least = max(FEWEST_ROWS, _ROWS_PER_SQUARED_ARM * n_arms**2, sizes.sum() / _MOST_PERIODS)
    is_first = (np.diff((sizes.cumsum() - sizes) // least, prepend=-1) > 0) | (sizes >= least)
    period_of_call = is_first.cumsum() - 1
    if (last := period_of_call[-1]) and sizes[period_of_call == last].sum() < FEWEST_ROWS:
        period_of_call = np.minimum(period_of_call, last - 1)
    period_of_call = _with_both_outcomes(period_of_call[call_of_row], rows.rewards)[period_of_call]
    return calls[np.searchsorted(period_of_call, period_of_call)][call_of_row]


def _with_both_outcomes(periods: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """Each period's new number. A call that holds only successes tells the outcome, and not the time."""
    is_failure = rewards == 0
    if not has_two_values(rewards) and is_failure.mean() < ENOUGH_TO_STAY:
        return np.arange(periods.max() + 1)
    is_failure = is_failure if is_failure.any() else rewards == rewards.min()
    shares = np.bincount(periods, is_failure) / np.bincount(periods)
    is_first, earlier = np.ones(len(shares), bool), shares[0]
    for period, share in enumerate(shares[1:], 1):
        is_first[period] = earlier > 0 and (share > 0 or (earlier < 1 and period + 1 < len(shares)))
        earlier = share if is_first[period] else (earlier + share) / 2
    return is_first.cumsum() - 1
