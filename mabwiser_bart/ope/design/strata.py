"""Adjusting for columns by which the arms' shares differ: each arm is weighted up within each stratum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.columns import codes_of
from mabwiser_bart.ope.design.dependence import SURPRISE, value_groups

_ROWS_PER_ARM = 10  # on average, in a stratum
_MOST_BINS = 50
_SWEEPS = 10


def strata_of(columns: Sequence[pd.Series], arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (row, division). Columns are crossed while the cells stay large, and else kept apart."""
    most = max(2, len(arms) // (_ROWS_PER_ARM * len(np.unique(arms))))
    divisions: list[np.ndarray] = []
    for groups in sorted((_groups(values, most) for values in columns), key=np.max):
        if divisions:
            crossed = np.unique(divisions[-1] * (groups.max() + 1) + groups, return_inverse=True)[1]
            if crossed.max() < most:
                divisions[-1] = crossed
                continue
        divisions.append(groups)
    merged = [_merged(groups, arms, offered) for groups in divisions]
    return np.array(merged, int).reshape(-1, len(arms)).T


def calibrated(
    propensities: np.ndarray, arms: np.ndarray, strata: np.ndarray, offered: np.ndarray | None = None
) -> np.ndarray:
    """Rescaled so that in each stratum an arm's weights sum to the rows that had it on offer.

    With one division of a randomised log, that gives each arm's share of its stratum. Several are raked.
    """
    for _ in range(_SWEEPS if strata.shape[1] > 1 else 1):
        for groups in strata.T:
            cells = pd.factorize(groups * (arms.max() + 1) + arms)[0]
            totals = np.bincount(cells, 1 / propensities)[cells]
            propensities = propensities * totals / _offers(groups, arms, offered)[groups, arms]
    return np.minimum(propensities, 1)


def absent_arms(strata: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    """Of shape (row, arm): whether a stratum of the row never got an arm that others did."""
    absent = np.zeros((len(arms), n_arms), bool)
    for groups in strata.T:
        absent |= (_plays(groups, arms, n_arms) == 0)[groups]
    return absent & (np.bincount(arms, minlength=n_arms) > 0)


def _groups(values: pd.Series, most: int) -> np.ndarray:
    """Numbered so that neighbours may be merged: numbers by value, and names by how often they occur."""
    codes = np.unique(codes_of(values), return_inverse=True)[1]
    if not pd.api.types.is_numeric_dtype(values):
        return np.argsort(np.argsort(np.bincount(codes), kind="stable"))[codes]
    if codes.max() < most:
        return codes
    bins = value_groups(pd.Series(codes).where(values.notna().to_numpy()), min(most // 2 + 1, _MOST_BINS))
    return np.argsort(np.argsort(np.bincount(bins, codes) / np.bincount(bins)))[bins]


def _merged(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """A group that lacks an arm joins its neighbour, unless it is too large to lack it by chance."""
    offers = _offers(groups, arms, offered)
    plays = _plays(groups, arms, offers.shape[1])
    is_played = plays.any(axis=0)
    least_shares = np.where(plays > 0, plays / np.maximum(offers, 1), 1).min(axis=0)
    merged, first = np.arange(len(plays)), 0
    run_plays, run_offers = np.zeros((2, offers.shape[1]))
    for group in range(len(plays)):
        if (((plays[group] == 0) * offers[group] * least_shares)[is_played] > SURPRISE).any():
            continue
        if not run_offers.any():
            first = group
        merged[group] = first
        run_plays, run_offers = run_plays + plays[group], run_offers + offers[group]
        expected = ((run_plays == 0) * run_offers * least_shares)[is_played]
        if not expected.any() or (expected > SURPRISE).any():
            run_plays, run_offers = np.zeros((2, offers.shape[1]))
    if run_offers.any() and first:
        merged[merged == first] = merged[first - 1]
    return np.unique(merged, return_inverse=True)[1][groups]


def _plays(groups: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    return np.bincount(groups * n_arms + arms, minlength=(groups.max() + 1) * n_arms).reshape(-1, n_arms)


def _offers(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (group, arm): the rows that had the arm on offer."""
    if offered is None:
        return np.repeat(np.bincount(groups)[:, None], arms.max() + 1, axis=1)
    return np.column_stack([np.bincount(groups, each) for each in offered.T])
