"""Whether rewards mostly take one value, such as no purchase or the cost of a mail, and which it is."""

import numpy as np
import pandas as pd

from .history import Batch

# Shares of all rows at their arm's point mass from which "auto" takes up two parts, and keeps them.
ENOUGH_TO_START, ENOUGH_TO_STAY = 0.5, 0.3
_ENOUGH_IN_AN_ARM = 0.1


def point_masses(rows: Batch, n_arms: int, fewest_rows: int = 0) -> np.ndarray:
    """The most common reward; or for an arm that seldom has that one, a reward of its own that repeats."""
    codes, values = pd.factorize(rows.rewards)
    common = np.argmax(np.bincount(codes, rows.weights))
    point_mass = np.full(n_arms, values[common])
    totals = np.bincount(rows.arms, rows.weights, n_arms)
    at_common = np.bincount(rows.arms, rows.weights * (codes == common), n_arms)
    for arm in np.flatnonzero((at_common < _ENOUGH_IN_AN_ARM * totals) & (totals >= fewest_rows)):
        own = rows.arms == arm
        weight_of_code = np.bincount(codes[own], rows.weights[own])
        if (
            weight_of_code.max() >= ENOUGH_TO_STAY * totals[arm]
            and np.sum(codes[own] == weight_of_code.argmax()) > 1
        ):
            point_mass[arm] = values[weight_of_code.argmax()]
    return point_mass


def share_at(rows: Batch, point_mass: np.ndarray) -> float:
    """The share of the weight at the point masses; 0 unless they repeat."""
    is_at = rows.rewards == point_mass[rows.arms]
    return float(np.average(is_at, weights=rows.weights)) if np.count_nonzero(is_at) > 1 else 0.0


def has_two_values(rewards: np.ndarray) -> bool:
    return bool(len(rewards)) and bool(((rewards == rewards.min()) | (rewards == rewards.max())).all())
