"""Estimates along the horizon, on the log and on resamples of its users."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import stats

from mabwiser_bart.ope.estimating.scores import Scores
from mabwiser_bart.ope.log import Log

LEVEL = 0.95
_MOST_HORIZONS = 60
_COUNTS_AT_ONCE = 10_000_000
_POLICIES_AT_ONCE = 16  # they share the cost of drawing resamples; more would only take memory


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


class Estimate(NamedTuple):
    """Pickles of the first release name this class, and give it four values."""

    value: np.ndarray  # (measure,): SNIPS, DR, then the mean of each along the horizon
    draws: np.ndarray  # (resample, measure)
    curve: np.ndarray  # (horizon, estimator)
    curve_draws: np.ndarray  # (resample, horizon, estimator)


def by_resampled_scores(
    log: Log, scores: Mapping[str, Scores], n_resamples: int, seed: int
) -> Iterator[Estimate]:
    """Each row was scored before it was learned; only then are the users resampled."""
    horizons = horizons_of(len(log))
    for first in range(0, len(scores), _POLICIES_AT_ONCE):
        policies = list(scores.values())[first : first + _POLICIES_AT_ONCE]
        terms = np.stack([policy.terms() for policy in policies], axis=1)
        curves = running_estimates(terms, horizons)
        draws = resampled_estimates(terms, horizons, log.cluster_indices, n_resamples, seed)
        for index, policy in enumerate(policies):
            yield _estimate(log, policy.estimates(), curves[:, index], draws[:, :, index])


def by_resampled_logs(log: Log, scores: Mapping[str, Sequence[Scores]]) -> Iterator[Estimate]:
    """Each replay ran on a resample of its own; the estimate is their mean."""
    horizons = horizons_of(len(log))
    for replays in scores.values():
        draws = np.array([running_estimates(each.terms(), horizons) for each in replays])
        with gaps_allowed():
            final, curve = (
                np.nanmean([each.estimates() for each in replays], axis=0),
                np.nanmean(draws, axis=0),
            )
        yield _estimate(log, final, curve, draws)


def _estimate(log: Log, final: np.ndarray, curve: np.ndarray, draws: np.ndarray) -> Estimate:
    horizons = horizons_of(len(log))
    return Estimate(
        value=np.append(final, mean_along(curve, horizons)),
        draws=np.hstack([draws[:, -1], mean_along(draws, horizons)]),
        curve=curve,
        curve_draws=draws,
    )
