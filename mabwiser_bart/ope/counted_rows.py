"""A log whose rows each stand for many, as totals of impressions do."""

import numpy as np

MOST_ROWS = 1_000_000
_COPIES_OF_A_SHARE = 4  # on average, so that rounding a weight adds little noise


def repeated_rows(weights: np.ndarray, rewards: np.ndarray, most: int) -> tuple[np.ndarray, bool]:
    """Each row about as often as its weight says, and whether the weights are counts.

    Counts are scaled down if they pass `most` together, which only widens the intervals. Other weights say
    how much a row matters, and not how often it was seen. A row's first copy keeps its place.
    """
    are_counts = not (weights % 1).any()
    is_fraction = (rewards > 0) & (rewards < 1)
    if are_counts and (abs(rewards) <= 1).all() and (weights[is_fraction] > 1).any():
        raise ValueError(
            "these rewards look like rates, but a row of weight w counts as w equal rows; give the successes "
            "and the failures a row each, with the rewards 1 and 0"
        )
    scale = 1 if are_counts else _COPIES_OF_A_SHARE / weights.mean()
    scale, rng = (
        min(scale, max(most, len(weights)) / weights.sum()),
        np.random.default_rng([len(weights), 11]),
    )
    rows = np.repeat(np.arange(len(weights)), (weights * scale + rng.random(len(weights))).astype(int))
    places = np.where(np.diff(rows, prepend=-1) > 0, rows, rng.uniform(0, len(weights), len(rows)))
    return rows[np.argsort(places, kind="stable")], are_counts
