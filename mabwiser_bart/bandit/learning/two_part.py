"""Refitting under the likelihood that the settings and the rows call for."""

from dataclasses import replace

import numpy as np

from .refit import Fitted, Refit
from .usual_rewards import ENOUGH_TO_START, ENOUGH_TO_STAY, has_two_values, usual_rewards, usual_share


def refit_all(refit: Refit[Fitted]) -> Fitted:
    """Rewards with two values need no sizes. A change of kind starts the chains afresh."""
    earlier = refit.previous.usual if refit.previous else None
    usual = _usual_rewards(refit, earlier is not None)
    if usual is None:
        return _of_one_part(refit if earlier is None else replace(refit, previous=None)).all_arms()
    was_fitted = refit.status["fitted"] > 0
    if earlier is None or (earlier != usual[: len(earlier)])[was_fitted].any():
        refit = replace(refit, previous=None)
    return refit.with_sizes(_of_events(refit, usual).all_arms(), usual)


def refit_alone(refit: Refit[Fitted], reward_model: Fitted, arms: list[int]) -> Fitted:
    """These arms' sizes wait for the next refresh."""
    if reward_model.usual is not None:
        reward_model = refit.with_usual(reward_model, arms)
    if (usual := reward_model.usual) is not None:
        refit = _of_events(refit, np.pad(usual, (0, refit.n_known - len(usual))))
    return refit.alone(reward_model, arms)


def _is_gaussian(refit: Refit) -> bool:
    return refit.settings.likelihood == "gaussian" or refit.settings._has_fixed_noise


def _usual_rewards(refit: Refit, had_two_parts: bool) -> np.ndarray | None:
    """None for a model of one part."""
    rows = refit.rows
    if _is_gaussian(refit) or not len(rows.rewards) or has_two_values(rows.rewards):
        return None
    usual = usual_rewards(rows, refit.n_known, refit.rows_for_own_usual)
    share, enough = usual_share(rows, usual), ENOUGH_TO_STAY if had_two_parts else ENOUGH_TO_START
    is_wanted = share >= enough or (share > 0 and refit.settings.likelihood == "two-part")
    sizes = rows.rewards - usual[rows.arms]
    return usual if is_wanted and len(np.unique(sizes[sizes != 0])) > 1 else None


def _of_one_part(refit: Refit[Fitted]) -> Refit[Fitted]:
    return replace(refit, is_of_events=not _is_gaussian(refit) and has_two_values(refit.rows.rewards))


def _of_events(refit: Refit[Fitted], usual: np.ndarray) -> Refit[Fitted]:
    rows = refit.rows
    events = (rows.rewards != usual[rows.arms]).astype(float)
    return replace(refit, rows=rows._replace(rewards=events), is_of_events=True)
