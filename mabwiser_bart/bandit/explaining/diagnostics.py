"""How well the chains mixed, and where learning stands."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...bart.data.rows import evenly_spaced
from ...bart.posterior.convergence import effective_draws, r_hat
from ...bart.sampler.moves import MOVES
from ...errors import InputError
from ..learning.learner import Learner
from .intervals import fitted_reward_model, posterior_draws

_PROBES = 40


def stored_probes(learner: Learner) -> np.ndarray:
    if not learner.has_contexts:
        return np.ones((1, 1))
    learner.require_rows("judge its predictions unless it is given contexts")
    contexts = learner.history.rows.contexts
    return (
        contexts[evenly_spaced(len(contexts), _PROBES)]
        if len(contexts)
        else np.full((1, learner.n_features), np.nan)
    )


def traces(learner: Learner, arm: Hashable, contexts: np.ndarray | None) -> np.ndarray:
    """(chain, draw) of an arm's noise, or of its expected reward at one row."""
    reward_model, position = fitted_reward_model(learner), learner.arm_list.position_of(arm)
    if contexts is not None and len(contexts) != 1:
        raise InputError(f"context must be one row, not {len(contexts)}")
    arms = np.array([position])
    draws = reward_model.noise(arms) if contexts is None else reward_model.shown_draws(contexts, arms)
    return draws.reshape(learner.settings.n_chains, -1)


def _median(values: np.ndarray) -> float:
    return float(pd.Series(values).median())


def diagnostics(learner: Learner, contexts: np.ndarray | None) -> pd.DataFrame:
    reward_model, n_chains = fitted_reward_model(learner), learner.settings.n_chains
    draws = posterior_draws(learner, stored_probes(learner) if contexts is None else contexts)
    n_rows = learner.stored_rows
    records = []
    for arm in range(reward_model.n_arms):
        model, group = reward_model.fit.model_of(arm)
        predictions = draws[:, :, arm].T.reshape(draws.shape[1], n_chains, learner.settings.n_draws)
        noise = reward_model.noise(np.array([arm])).reshape(1, n_chains, -1)
        proposed, accepted = model.move_counts_of(group).T
        with np.errstate(invalid="ignore"):
            acceptance = np.append(accepted, accepted.sum()) / np.append(proposed, proposed.sum())
        r_hats = r_hat(predictions)
        records.append(
            {
                "rows": n_rows[arm],
                "noise": noise.mean(),
                "r_hat": _median(r_hats),
                "r_hat_mean": pd.Series(r_hats).mean(),
                "r_hat_noise": r_hat(noise)[0],
                "effective_draws": _median(effective_draws(predictions)),
                "effective_draws_noise": effective_draws(noise)[0],
                **dict(zip([*(f"accept_{move}" for move in MOVES), "accept"], acceptance, strict=True)),
            }
        )
    return pd.DataFrame(records, learner.arm_list.labels.copy())


def summary(learner: Learner) -> str:
    """The state in a few words."""
    if not learner.has_rows:
        return f"saved without its rows, after {learner.n_seen:,}"
    rows, waiting = f"{learner.history.n_rows:,} rows", max(learner.end_of_start - learner.start_progress, 1)
    if not learner.started:
        unless = "" if learner.reward_model is None else ", unless those on offer have their rows"
        return f"{rows}, arms in turn for {waiting:,} more{unless}"
    stale = f"{int(learner.status['unfitted'].sum()):,} not yet in the posterior"
    plan = (
        "manual refresh"
        if learner.due is None
        else f"next refresh in {max(learner.due - learner.n_seen, 1):,}"
    )
    return f"{rows}, {stale}, {plan}"
