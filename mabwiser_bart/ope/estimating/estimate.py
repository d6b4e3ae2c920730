"""One policy's value and its uncertainty, by either way of resampling."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mabwiser_bart.ope.estimating import bootstrap
from mabwiser_bart.ope.estimating.scores import Scores
from mabwiser_bart.ope.log import Log

_POLICIES_AT_ONCE = 16  # they share the cost of drawing resamples; more would only take memory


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
    horizons = bootstrap.horizons_of(len(log))
    for first in range(0, len(scores), _POLICIES_AT_ONCE):
        policies = list(scores.values())[first : first + _POLICIES_AT_ONCE]
        terms = np.stack([policy.terms() for policy in policies], axis=1)
        curves = bootstrap.running_estimates(terms, horizons)
        draws = bootstrap.resampled_estimates(terms, horizons, log.cluster_indices, n_resamples, seed)
        for index, policy in enumerate(policies):
            yield _estimate(log, policy.estimates(), curves[:, index], draws[:, :, index])


def by_resampled_logs(log: Log, scores: Mapping[str, Sequence[Scores]]) -> Iterator[Estimate]:
    """Each replay ran on a resample of its own; the estimate is their mean."""
    horizons = bootstrap.horizons_of(len(log))
    for replays in scores.values():
        draws = np.array([bootstrap.running_estimates(each.terms(), horizons) for each in replays])
        with bootstrap.gaps_allowed():
            final, curve = (
                np.nanmean([each.estimates() for each in replays], axis=0),
                np.nanmean(draws, axis=0),
            )
        yield _estimate(log, final, curve, draws)


def _estimate(log: Log, final: np.ndarray, curve: np.ndarray, draws: np.ndarray) -> Estimate:
    horizons = bootstrap.horizons_of(len(log))
    return Estimate(
        value=np.append(final, bootstrap.mean_along(curve, horizons)),
        draws=np.hstack([draws[:, -1], bootstrap.mean_along(draws, horizons)]),
        curve=curve,
        curve_draws=draws,
    )
