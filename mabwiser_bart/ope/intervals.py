"""Estimates on resamples of the users, and intervals widened for what those cannot show.

That is events and weights not seen. A skewed estimate has a larger variance where it is larger. So each bound
is also found as Wilson's is, by solving d^2 = t^2 (variance + step * d), where the step is what one more
typical event adds to the estimate.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from ..logs.assignment import MIN_EFFECTIVE_USERS, effective_size
from .designs import is_certain
from .log import Log, assignment_of
from .scores import Scores

LEVEL = 0.95
_MOST_HORIZONS = 60
_COUNTS_AT_ONCE = 10_000_000
_POLICIES_AT_ONCE = 16  # they share the cost of drawing resamples; more would only take memory
_TAIL = 10  # the largest rewards, whose spacing tells how long the tail is


def horizons_of(n_rows: int) -> np.ndarray:
    """Round numbers of rows, evenly spaced, and then all rows."""
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    step = next(step for step in steps if n_rows <= step * _MOST_HORIZONS)
    return np.append(np.arange(step, n_rows, step), n_rows)


def last_rows(horizons: np.ndarray, n_rows: int) -> np.ndarray:
    """A resample may be shorter or longer than the log; the last horizon is all of it."""
    return np.append(np.minimum(horizons[:-1], n_rows), n_rows) - 1


def running_estimates(terms: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """From terms of shape (row, ..., 2) to estimates of shape (horizon, ...)."""
    return _ratio(terms.cumsum(axis=0)[last_rows(horizons, len(terms))])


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
    width = stdtrit(n_clusters - 1, (1 + level) / 2) * np.sqrt(n_clusters / (n_clusters - 1))
    levels, has_gaps = ndtr([-width, width]), np.isnan(draws).any(axis=0)
    with gaps_allowed():
        bounds = np.quantile(draws, levels, axis=0, method="weibull")
        if has_gaps.any():  # nanquantile loops in Python, so it gets only what needs it
            bounds[:, has_gaps] = np.nanquantile(draws[:, has_gaps], levels, axis=0, method="weibull")
    return bounds


def mean_along(curves: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """The area under curves of shape (..., horizon, estimator), divided by the rows that they cover."""
    widths = np.diff(horizons, prepend=0)[:, None] * ~np.isnan(curves)
    return _ratio(np.stack([np.nansum(curves * widths, axis=-2), widths.sum(axis=-2)], axis=-1))


def gaps_allowed() -> "warnings.catch_warnings[None]":
    """SNIPS is missing until a policy first plays a logged arm, which is no cause for numpy's warnings."""
    return warnings.catch_warnings(action="ignore", category=RuntimeWarning)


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
        if log.kept_share < 1 and log.contexts.columns.empty and log.n_clusters == len(log):
            draws = curves + (draws - curves) * np.sqrt(log.kept_share)  # the sample's rates are exact
        for index, policy in enumerate(policies):
            yield _estimate(log, policy.estimates(), curves[:, index], draws[:, :, index])


def by_resampled_logs(log: Log, scores: Mapping[str, Sequence[Scores]]) -> Iterator[Estimate]:
    """Each replay ran on a resample of its own; the estimate is their mean."""
    horizons = horizons_of(len(log))
    for replays in scores.values():
        draws = np.array([running_estimates(each.terms(), horizons) for each in replays])
        with gaps_allowed():
            final = np.nanmean([each.estimates() for each in replays], axis=0)
            curve = np.nanmean(draws, axis=0)
        yield _estimate(log, final, curve, draws)


def _estimate(log: Log, final: np.ndarray, curve: np.ndarray, draws: np.ndarray) -> Estimate:
    horizons = horizons_of(len(log))
    return Estimate(
        value=np.append(final, mean_along(curve, horizons)),
        draws=np.hstack([draws[:, -1], mean_along(draws, horizons)]),
        curve=curve,
        curve_draws=draws,
    )


class Gain(NamedTuple):
    """Per row, by DR, with its interval; or unknown. In a verdict, above 0 is better, also for a cost."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def times(self, factor: float) -> "Gain":
        return Gain(factor * self.value, *sorted([factor * self.low, factor * self.high]))


def least(gains: Sequence[Gain]) -> Gain:
    return Gain(*np.min(gains, axis=0).tolist())


def covering(gains: Sequence[Gain]) -> Gain:
    """The first, with an interval that holds all of theirs."""
    return Gain(gains[0].value, least(gains).low, np.max(gains, axis=0)[2].item())


def gain_between(
    own: Scores, rival: Scores, margins: "Margins", level: float = LEVEL, n_rivals: int = 1
) -> Gain:
    """From the variance between users, without resamples. Several rivals share the upper bound's miss."""
    gaps, margin = own.terms()[:, 1, 0] - rival.terms()[:, 1, 0], margins.of(own, rival)
    by_user = np.bincount(own.log.cluster_indices, gaps - gaps.mean()) / len(gaps)
    variance = np.full(2, by_user @ by_user)  # in the places of SNIPS and DR
    down = reaches(variance, margin, level=level)[0][1]
    up = reaches(variance, margin, level=1 - (1 - level) / n_rivals)[1][1]
    return Gain(*(gaps.mean() + np.array([0, -down, up])).tolist())


class Margin(NamedTuple):
    """What an interval needs beside its resamples. Pairs are (downwards, upwards)."""

    n_users: float  # effective
    steps: np.ndarray  # signed by the skew, so that one of them is negative
    unseen_steps: np.ndarray  # what one event that was not seen would add
    unseen_variance: float  # from large weights that were not drawn
    refit_variance: float  # from folds that were fitted on one another
    mean_weight: float


def bounds(
    value: np.ndarray, draws: np.ndarray, margin: Margin, scale: np.ndarray | float = 1, level: float = LEVEL
) -> np.ndarray:
    """Of shape (low or high, *value.shape), where SNIPS and DR alternate along the last axis.

    `scale` is how much more a row weighs in each value than in an estimate on the whole log.
    """
    if len(draws) < 2:
        return np.full((2, *value.shape), np.nan)
    n_users = max(margin.n_users, MIN_EFFECTIVE_USERS)
    with gaps_allowed():
        down, up = reaches(np.nanvar(draws, axis=0, ddof=1), margin, scale, level)
    low, high = interval(draws, n_users, level)
    return np.array([np.minimum(low, value - down), np.maximum(high, value + up)])


def reaches(
    variance: np.ndarray, margin: Margin, scale: np.ndarray | float = 1, level: float = LEVEL
) -> list[np.ndarray]:
    """How far an interval goes down and up, from the variance between users. Shaped as for `bounds`."""
    n_users = max(margin.n_users, MIN_EFFECTIVE_USERS)
    t_squared = stdtrit(n_users - 1, (1 + level) / 2) ** 2
    variance = variance * n_users / (n_users - 1)
    variance[..., 1::2] /= min(margin.mean_weight, 1) or 1  # DR looks steadier the fewer rows happen to match
    variance = variance + np.minimum(margin.refit_variance * scale, variance) + margin.unseen_variance * scale
    reach = []
    for step, unseen_step in zip(margin.steps, margin.unseen_steps, strict=True):
        shift = t_squared * step * scale / 2
        skewed = shift + np.sqrt(shift**2 + t_squared * variance)
        unseen = np.sqrt((t_squared * unseen_step * scale) ** 2 + t_squared * variance) * (unseen_step > 0)
        reach.append(np.maximum(skewed, unseen))
    return reach


def weight_inflation(scores: Scores) -> float:
    """The squared weights that the propensities imply, over those seen; at least 1.

    Whatever the policy gives to the other arms was logged with a chance of at most 1 - propensity.
    """
    log, seen = scores.log, scores.weights @ scores.weights
    is_open = ~is_certain(log)
    others = np.square(1 - scores.chance[is_open]) / (1 - log.propensities[is_open])
    return max((scores.chance @ scores.weights + others.sum()) / seen, 1.0) if seen else 1.0


def effective_users(scores: Scores) -> float:
    """The number of equally weighted users that would be as informative."""
    by_user = effective_size(np.bincount(scores.log.cluster_indices, scores.weights))
    return min(by_user, effective_size(scores.weights) / weight_inflation(scores))


class Margins:
    """The margins of the policies of one log."""

    def __init__(self, log: Log) -> None:
        rewards, clusters = log.rewards, log.cluster_indices
        self._is_adaptive = assignment_of(log).is_adaptive
        self._clusters, self._mean, self._variance = clusters, rewards.mean(), rewards.var()
        self._unit = float(np.ptp(rewards)) or 1.0  # cubes of raw rewards may overflow
        self._row_moments = _moments((rewards - self._mean) / self._unit)
        sizes = np.bincount(clusters).astype(float)
        totals = np.bincount(clusters, rewards - self._mean)[sizes > 0] / self._unit
        self._user_event = _typical(_moments(totals), 0) * self._unit / _size_biased(sizes)
        self._has_users = sizes.max() > 1

    def of(self, scores: Scores, reference: Scores | None = None) -> Margin:
        """Of a policy's value, or of its gap to a reference."""
        policies = [scores] if reference is None else [scores, reference]
        shares = [each.weights / (each.weights.sum() or 1) for each in policies]
        events = [
            _typical(self._row_moments, (share @ each.log.rewards - self._mean) / self._unit) * self._unit
            for share, each in zip(shares, policies, strict=True)
        ]
        net = shares[0] - (shares[1] if reference else 0)
        by_user = np.bincount(self._clusters, net)
        levels = [_steps(net, events[0], events[-1])]
        if self._has_users:
            levels.append(_steps(by_user, self._user_event, self._user_event))
        steps, unseen_steps = np.max(levels, axis=0)
        unseen = sum((weight_inflation(p) - 1) * (s @ s) for p, s in zip(policies, shares, strict=True))
        n_users = min(*map(effective_users, policies), effective_size(abs(by_user)))
        if self._is_adaptive:  # a few rows of large weight set the variance: Satterthwaite's degrees
            n_users = min(n_users, effective_size(by_user**2))
        return Margin(
            n_users=n_users,
            steps=steps,
            unseen_steps=unseen_steps if reference else np.zeros(2),
            unseen_variance=unseen * self._variance * net.any(),
            refit_variance=sum(each.refit_variance for each in policies),
            mean_weight=min(each.weights.mean() for each in policies),
        )


def _steps(shares: np.ndarray, event: float, reference_event: float) -> np.ndarray:
    """`Margin.steps` and `Margin.unseen_steps`. A share is negative where the reference weighs more."""
    own, other = np.maximum(shares, 0), np.maximum(-shares, 0)
    skew = (event * (own**3).sum() - reference_event * (other**3).sum()) / (shares @ shares or 1)
    moves = np.array([0, event * _size_biased(own), -reference_event * _size_biased(other)])
    return np.array([[-skew, skew], [-moves.min(), moves.max()]])


def _size_biased(values: np.ndarray) -> float:
    return (values**3).sum() / (values @ values or 1)


def _moments(values: np.ndarray) -> np.ndarray:
    """Sums of the powers 0 to 3, with the next largest value of each long tail counted as seen."""
    middle, unseen = np.median(values), []
    for sign in (-1, 1):
        distances = np.sort(sign * (values - middle))[-_TAIL - 1 :]
        distances = distances[distances > 0]
        if len(distances) > 1 and (index := np.log(distances[1:] / distances[0]).mean()) > 0:  # Hill's
            unseen.append(middle + sign * distances[-1] * (1 + index))
    values = np.append(values, unseen)
    return np.array([len(values), values.sum(), values @ values, (values**3).sum()])


def _typical(moments: np.ndarray, centre: float) -> float:
    """The third moment over the second: the size of an event if events are rare, and 0 without skew."""
    count, first, second, third = moments
    cubes = third - 3 * centre * second + 3 * centre**2 * first - centre**3 * count
    return cubes / (second - 2 * centre * first + centre**2 * count or 1)
