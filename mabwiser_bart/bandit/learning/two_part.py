"""Refitting under the likelihood that the settings and the rows call for."""

from dataclasses import replace

import numpy as np

from ...bart.fit import Job, fit_models
from ...bart.model.likelihood import Gaussian, as_if_repeated
from ...bart.sampler.checkpoint import regrouped
from ...bart.sampler.problem import make_problem
from .burn_in import plan_runs
from .refit import Refit
from .reward_model import RewardModel
from .sizes import OTHER_ARMS, Sizes, size_design
from .usual_rewards import ENOUGH_TO_START, ENOUGH_TO_STAY, has_two_values, usual_rewards, usual_share

_SIZES = 2**20  # in seeds, past every arm
_NOISE_POOLING = 10.0  # strong, or an arm's large orders would raise its noise and not its mean


def refit_all(refit: Refit) -> RewardModel:
    """Rewards with two values need no sizes. A change of kind starts the chains afresh."""
    earlier = refit.previous.sizes if refit.previous else None
    usual = _usual_rewards(refit, earlier)
    if usual is None:
        return _of_one_part(refit if earlier is None else replace(refit, previous=None)).all_arms()
    was_fitted = refit.status["fitted"] > 0
    if earlier is None or (earlier.usual != usual)[was_fitted].any():
        refit, earlier = replace(refit, previous=None), None
    return replace(_of_events(refit, usual).all_arms(), sizes=_fit_sizes(refit, usual, earlier))


def refit_alone(refit: Refit, reward_model: RewardModel, arms: list[int]) -> RewardModel:
    """These arms' sizes wait for the next refresh."""
    sizes = reward_model.sizes
    if sizes is None:
        return refit.alone(reward_model, arms)
    usual = sizes.usual.copy()
    unsized = [arm for arm in arms if sizes.groups[arm] == OTHER_ARMS]
    usual[unsized] = usual_rewards(refit.rows, len(usual))[unsized]
    return replace(_of_events(refit, usual).alone(reward_model, arms), sizes=replace(sizes, usual=usual))


def _is_gaussian(refit: Refit) -> bool:
    return refit.settings.likelihood == "gaussian" or refit.settings._has_fixed_noise


def _usual_rewards(refit: Refit, earlier: Sizes | None) -> np.ndarray | None:
    """None for a model of one part."""
    rows = refit.rows
    if _is_gaussian(refit) or not len(rows.rewards) or has_two_values(rows.rewards):
        return None
    usual = usual_rewards(rows, len(refit.status))
    share, enough = usual_share(rows, usual), ENOUGH_TO_START if earlier is None else ENOUGH_TO_STAY
    is_wanted = share >= enough or (share > 0 and refit.settings.likelihood == "two-part")
    sizes = rows.rewards - usual[rows.arms]
    return usual if is_wanted and len(np.unique(sizes[sizes != 0])) > 1 else None


def _of_one_part(refit: Refit) -> Refit:
    return replace(refit, is_of_events=not _is_gaussian(refit) and has_two_values(refit.rows.rewards))


def _of_events(refit: Refit, usual: np.ndarray) -> Refit:
    rows = refit.rows
    events = (rows.rewards != usual[rows.arms]).astype(float)
    return replace(refit, rows=rows._replace(rewards=events), is_of_events=True)


def _fit_sizes(refit: Refit, usual: np.ndarray, earlier: Sizes | None) -> Sizes:
    rows, n_arms = refit.rows, len(usual)
    all_sizes = rows.rewards - usual[rows.arms]
    events_of = [indices[all_sizes[indices] != 0] for indices in refit.rows_of_arms]
    members = [arm for arm in range(n_arms) if len(events_of[arm])]
    groups = np.full(n_arms, OTHER_ARMS)
    groups[members] = 1 + np.arange(len(members))
    row_indices = np.concatenate(events_of)
    group_of_row = np.repeat(groups, list(map(len, events_of)))
    sizes, weights = all_sizes[row_indices], refit.weights(row_indices)
    repeated = as_if_repeated(sizes, weights)
    likelihood = Gaussian.of(repeated, robust=True).with_pooled_noise(repeated, _NOISE_POOLING)
    design = size_design(refit.settings, 1 + len(members))
    problem = make_problem(
        design, rows.contexts, refit.categorical, row_indices, sizes, likelihood, group_of_row, weights
    )
    starts = []
    if earlier is not None:
        origins = np.append(OTHER_ARMS, earlier.groups[members])
        starts = [regrouped(checkpoint, origins) for checkpoint in earlier.model.checkpoints]
    new_share = min(refit.status["unfitted"].sum() / len(all_sizes), 1)
    runs = plan_runs(refit.settings, (*refit.key, _SIZES), starts, new_share)
    (model,) = fit_models([Job(problem, runs)], refit.workers)
    rates, means = [np.average(all_sizes != 0, weights=rows.weights)], [likelihood.mean(repeated)]
    for arm in members:
        event_weights = rows.weights[events_of[arm]]
        rates.append(event_weights.sum() / rows.weights[refit.rows_of_arms[arm]].sum())
        means.append(all_sizes[events_of[arm]] @ (event_weights / event_weights.sum()))
    return Sizes(model, groups, usual, np.array(rates), np.array(means))
