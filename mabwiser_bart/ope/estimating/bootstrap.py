"""Estimates along the horizon, on the log and on resamples of its users."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np
from scipy import stats

LEVEL = 0.95
_MOST_HORIZONS = 60
_COUNTS_AT_ONCE = 10_000_000


def horizons_of(n_rows: int) -> np.ndarray:
    """Round numbers of rows, evenly spaced, and then all rows."""
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    step = next(step for step in steps if n_rows <= step * _MOST_HORIZONS)
    return np.append(np.arange(step, n_rows, step), n_rows)


def running_estimates(terms: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """From terms of shape (row, ..., 2) to estimates of shape (horizon, ...).

    A resample may be shorter or longer than the log; the last horizon is all of it.
    """
    last_rows = np.append(np.minimum(horizons[:-1], len(terms)), len(terms)) - 1
    return _ratio(terms.cumsum(axis=0)[last_rows])


def resampled_estimates(
    terms: np.ndarray, horizons: np.ndarray, clusters: np.ndarray, n_resamples: int, seed: int
) -> np.ndarray:
    """Of shape (resample, horizon, ...). A row keeps its place, and counts once per draw of its user."""
    rng, n_clusters = np.random.default_rng(seed), clusters.max() + 1
    flat = terms.reshape(len(terms), -1)
    sums = np.empty((n_resamples, len(horizons), flat.shape[1]))
    at_once = max(1, _COUNTS_AT_ONCE // len(terms))
    for first in range(0, n_resamples, at_once):
        batch = sums[first : first + at_once]
        counts = np.array(
            [np.bincount(rng.integers(n_clusters, size=n_clusters), minlength=n_clusters) for _ in batch],
            float,
        )
        for index, (start, end) in enumerate(zip([0, *horizons[:-1]], horizons, strict=True)):
            batch[:, index] = counts[:, clusters[start:end]] @ flat[start:end]
    return _ratio(sums.cumsum(axis=1).reshape(n_resamples, len(horizons), *terms.shape[1:]))


def resampled_rows(clusters: np.ndarray, seed: int) -> np.ndarray:
    """Users drawn with replacement, one after another, each one's rows in their logged order."""
    by_user = np.split(np.argsort(clusters, kind="stable"), np.bincount(clusters).cumsum()[:-1])
    drawn = np.random.default_rng(seed).integers(len(by_user), size=len(by_user))
    return np.concatenate([by_user[user] for user in drawn])


def interval(draws: np.ndarray, n_clusters: float, level: float = LEVEL) -> np.ndarray:
    """Lower and upper percentiles over the first axis.

    Plain percentiles are too narrow for few users, and for few resamples. The first is mended as Student's t
    mends a normal interval, the second by counting n + 1 gaps among n draws.
    """
    if not len(draws):
        return np.full((2, *draws.shape[1:]), np.nan)
    width = stats.t.ppf((1 + level) / 2, n_clusters - 1) * np.sqrt(n_clusters / (n_clusters - 1))
    levels, has_gaps = stats.norm.cdf([-width, width]), np.isnan(draws).any(axis=0)
    with gaps_allowed():
        bounds = np.quantile(draws, levels, axis=0, method="weibull")
        if has_gaps.any():  # nanquantile loops in Python, so it gets only what needs it
            bounds[:, has_gaps] = np.nanquantile(draws[:, has_gaps], levels, axis=0, method="weibull")
    return bounds


def mean_along(curves: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """The area under curves of shape (..., horizon, estimator), divided by the rows that they cover."""
    widths = np.diff(horizons, prepend=0)[:, None] * ~np.isnan(curves)
    return _ratio(np.stack([np.nansum(curves * widths, axis=-2), widths.sum(axis=-2)], axis=-1))


@contextmanager
def gaps_allowed() -> Iterator[None]:
    """SNIPS is missing until a policy first plays a logged arm, which is no cause for numpy's warnings."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        yield


def _ratio(sums: np.ndarray) -> np.ndarray:
    with gaps_allowed():
        return sums[..., 0] / sums[..., 1]
