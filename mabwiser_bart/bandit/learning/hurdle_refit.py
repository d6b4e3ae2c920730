"""Refitting under the likelihood that the settings and the rows call for: of one part, or with a hurdle."""

from dataclasses import replace

import numpy as np

from ...bart.model.likelihood import Gaussian, as_if_repeated
from ..model.reward_model import Fit, Hurdle, RewardModel
from .history import Batch
from .refit import ENOUGH_TO_START, ENOUGH_TO_STAY, Events, Refit, has_two_values, point_masses, share_at

_SIZE_POOLING = 10.0  # strong, or an arm's large orders would raise its noise and not its mean
_ORDINARY = 6.0  # median absolute deviations, which are four standard deviations of a Normal
_SPIKES = 8  # the best rows that are looked at


def refit_all(refit: Refit[Fit]) -> RewardModel[Fit]:
    reward_model = _fitted(refit)
    return replace(reward_model, spike=_spike(reward_model, refit.rows))


def _spike(reward_model: RewardModel[Fit], rows: Batch) -> float:
    """A large reward that the model takes for noise, as among long-tailed orders, shows no rich region."""
    if reward_model.is_of_events or not len(rows.rewards):
        return 0.0
    median = np.median(rows.rewards)
    ordinary = median + _ORDINARY * np.median(abs(rows.rewards - median))
    best = np.flatnonzero((rows.rewards > ordinary) & (rows.arms < reward_model.n_arms))
    best = best[np.argsort(rows.rewards[best])[-_SPIKES:]]
    if not len(best):
        return 0.0
    arms, at = np.unique(rows.arms[best].astype(np.int64), return_inverse=True)
    means = reward_model.evaluate(rows.contexts[best], None, arms).mean(axis=1)[at, np.arange(len(best))]
    return max(float(np.minimum(means, rows.rewards[best]).max() - ordinary), 0.0)


def _fitted(refit: Refit[Fit]) -> RewardModel[Fit]:
    """Rewards with two values need no sizes. A change of kind starts the chains afresh."""
    earlier = refit.previous.hurdle if refit.previous else None
    point_mass = _point_masses(refit, earlier is not None)
    if point_mass is None:
        return _of_one_part(refit if earlier is None else replace(refit, previous=None)).all_arms()
    was_fitted = refit.status["fitted"] > 0
    if earlier is None or (earlier.point_mass != point_mass[: len(refit.status)])[was_fitted].any():
        refit = replace(refit, previous=None)
    return replace(_of_events(refit, point_mass).all_arms(), hurdle=_hurdle(refit, point_mass))


def refit_alone(refit: Refit[Fit], reward_model: RewardModel[Fit], arms: list[int]) -> RewardModel[Fit]:
    """These arms' sizes wait for the next refresh."""
    if (hurdle := reward_model.hurdle) is not None:
        point_mass = hurdle.point_mass.copy()
        if unsized := refit.without_sizes(hurdle.sizes, arms):
            point_mass[unsized] = point_masses(refit.rows, len(point_mass))[unsized]
        reward_model = replace(reward_model, hurdle=replace(hurdle, point_mass=point_mass))
        refit = _of_events(refit, np.pad(point_mass, (0, refit.n_known - len(point_mass))))
    rows = refit.rows
    rows = rows._replace(rewards=rows.rewards - reward_model.models[0].drift_at(rows.calls))
    return replace(reward_model, fit=replace(refit, rows=rows).refit_arms(reward_model, arms))


def _hurdle(refit: Refit[Fit], point_mass: np.ndarray) -> Hurdle[Fit]:
    """``point_mass`` covers removed arms too."""
    rows, n_arms = refit.rows, len(refit.status)
    sizes = rows.rewards - point_mass[rows.arms]
    events_of = [indices[sizes[indices] != 0] for indices in refit.rows_of_arms]
    every_event = np.flatnonzero(sizes) if refit.pools_arms else np.concatenate(events_of)
    repeated = as_if_repeated(sizes[every_event], refit.weights(every_event))
    likelihood = Gaussian.of(repeated, robust=True).with_pooled_noise(repeated, _SIZE_POOLING)
    event_rate = np.full(n_arms + 1, np.average(sizes != 0, weights=rows.weights))
    mean_size = np.full(n_arms + 1, likelihood.mean(repeated))
    for arm in range(0 if refit.pools_arms else n_arms):
        if len(weights := rows.weights[events_of[arm]]):
            event_rate[arm] = weights.sum() / rows.weights[refit.rows_of_arms[arm]].sum()
            mean_size[arm] = sizes[events_of[arm]] @ (weights / weights.sum())
    width = likelihood.scale.width  # an arm's only event would otherwise show what one person spent
    mean_size = np.round(mean_size / width, 2) * width
    earlier = refit.previous.hurdle.sizes if refit.previous and refit.previous.hurdle else None
    fit = refit.sizes(Events(events_of, sizes, likelihood), earlier)
    return Hurdle(fit, point_mass[:n_arms], event_rate, mean_size)


def _is_gaussian(refit: Refit[Fit]) -> bool:
    return refit.settings.likelihood == "gaussian" or refit.settings._has_fixed_noise


def _point_masses(refit: Refit[Fit], had_hurdle: bool) -> np.ndarray | None:
    """None for a model of one part."""
    rows = refit.rows
    if _is_gaussian(refit) or not len(rows.rewards) or has_two_values(rows.rewards):
        return None
    point_mass = point_masses(rows, refit.n_known, refit.rows_for_own_point_mass)
    share, enough = share_at(rows, point_mass), ENOUGH_TO_STAY if had_hurdle else ENOUGH_TO_START
    is_wanted = share >= enough or (share > 0 and refit.settings.likelihood == "two-part")
    sizes = rows.rewards - point_mass[rows.arms]
    return point_mass if is_wanted and len(np.unique(sizes[sizes != 0])) > 1 else None


def _of_one_part(refit: Refit[Fit]) -> Refit[Fit]:
    return replace(refit, is_of_events=not _is_gaussian(refit) and has_two_values(refit.rows.rewards))


def _of_events(refit: Refit[Fit], point_mass: np.ndarray) -> Refit[Fit]:
    rows = refit.rows
    events = (rows.rewards != point_mass[rows.arms]).astype(float)
    return replace(refit, rows=rows._replace(rewards=events), is_of_events=True)
