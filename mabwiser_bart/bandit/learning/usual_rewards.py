"""Whether rewards mostly take one value, such as no purchase or the cost of a mail, and which it is."""

import numpy as np
import pandas as pd

from .history import Batch

# Shares of all rows at their arm's usual reward from which "auto" takes up two parts, and keeps them.
ENOUGH_TO_START, ENOUGH_TO_STAY = 0.5, 0.3
_ENOUGH_IN_AN_ARM = 0.1


def usual_rewards(rows: Batch, n_arms: int, fewest_rows: int = 0) -> np.ndarray:
    """The most common reward; or for an arm that seldom has that one, a reward of its own that repeats."""
    codes, values = pd.factorize(rows.rewards)
    common = np.argmax(np.bincount(codes, rows.weights))
    usual = np.full(n_arms, values[common])
    totals = np.bincount(rows.arms, rows.weights, n_arms)
    at_common = np.bincount(rows.arms, rows.weights * (codes == common), n_arms)
    for arm in np.flatnonzero((at_common < _ENOUGH_IN_AN_ARM * totals) & (totals >= fewest_rows)):
        own = rows.arms == arm
        weight_of_code = np.bincount(codes[own], rows.weights[own])
        if (
            weight_of_code.max() >= ENOUGH_TO_STAY * totals[arm]
            and np.sum(codes[own] == weight_of_code.argmax()) > 1
        ):
            usual[arm] = values[weight_of_code.argmax()]
    return usual


def with_most_common(usual: np.ndarray) -> np.ndarray:
    """With one more, for a new arm."""
    values, counts = np.unique(usual, return_counts=True)
    return np.append(usual, values[np.argmax(counts)] if len(values) else 0.0)


def usual_share(rows: Batch, usual: np.ndarray) -> float:
    """The share of the weight at the usual rewards; 0 unless they repeat."""
    is_usual = rows.rewards == usual[rows.arms]
    return float(np.average(is_usual, weights=rows.weights)) if np.count_nonzero(is_usual) > 1 else 0.0


def has_two_values(rewards: np.ndarray) -> bool:
    return bool(len(rewards)) and bool(((rewards == rewards.min()) | (rewards == rewards.max())).all())
