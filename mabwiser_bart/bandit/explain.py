"""What the fitted models say: how a feature matters, and how well the chains mixed."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..bart.convergence import effective_draws, r_hat
from ..bart.moves import MOVES
from ..bart.problem import evenly_spaced
from .knowledge import Knowledge
from .posterior import fitted_beliefs, posterior_draws

_PROBES = 40
_CURVE_POINTS, _MOST_LEVELS = 40, 20


def _stored_probes(knowledge: Knowledge) -> np.ndarray:
    contexts = knowledge.history.rows.contexts
    return (
        contexts[evenly_spaced(len(contexts), _PROBES)]
        if len(contexts)
        else np.full((1, knowledge.n_features), np.nan)
    )


def partial_dependence(
    knowledge: Knowledge, feature: Hashable
) -> tuple[np.ndarray | list[Hashable], np.ndarray]:
    """Values of a feature, or its most frequent levels, and (draw, value, arm) averages over stored rows."""
    fitted_beliefs(knowledge)
    schema = knowledge.schema
    assert schema is not None
    if feature not in schema.labels:
        raise ValueError(f"there is no column {feature!r}; the columns are {schema.labels}")
    column = schema.labels.index(feature)
    seen = pd.Series(knowledge.history.rows.contexts[:, column]).dropna()
    if seen.empty:
        raise ValueError(f"the column {feature!r} has only missing values")
    points: np.ndarray | list[Hashable]
    if schema.categorical[column]:
        values = seen.value_counts().index.to_numpy()[:_MOST_LEVELS]
        level_of = {code: level for level, code in schema.levels[column].copy().items()}
        points = [level_of[code] for code in values]
    else:
        points = values = np.unique(np.quantile(seen, np.linspace(0.01, 0.99, _CURVE_POINTS)))
    probes, averages = _stored_probes(knowledge), []
    for value in values:
        probes[:, column] = value
        averages.append(posterior_draws(knowledge, probes).mean(axis=1))
    return points, np.stack(averages, axis=1)


def traces(knowledge: Knowledge, arm: Hashable, contexts: np.ndarray | None) -> np.ndarray:
    """(chain, draw) of an arm's noise, or of its expected reward at one row."""
    beliefs, position = fitted_beliefs(knowledge), knowledge.roster.position_of(arm)
    if contexts is not None and len(contexts) != 1:
        raise ValueError(f"context must be one row, not {len(contexts)}")
    model, group = beliefs.model_of(position)
    draws = model.noise[group] if contexts is None else beliefs.evaluate(contexts)[position]
    return draws.reshape(knowledge.settings.n_chains, -1)


def _median(values: np.ndarray) -> float:
    return float(pd.Series(values).median())


def diagnostics(knowledge: Knowledge, contexts: np.ndarray | None) -> pd.DataFrame:
    beliefs, n_chains = fitted_beliefs(knowledge), knowledge.settings.n_chains
    draws = posterior_draws(knowledge, _stored_probes(knowledge) if contexts is None else contexts)
    n_rows = np.bincount(knowledge.history.rows.arms, minlength=len(beliefs.own))
    records = []
    for arm in range(len(beliefs.own)):
        model, group = beliefs.model_of(arm)
        predictions = draws[:, :, arm].T.reshape(draws.shape[1], n_chains, knowledge.settings.n_draws)
        noise = model.noise[group].reshape(1, n_chains, -1)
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
    return pd.DataFrame(records, knowledge.roster.labels.copy())


def summary(knowledge: Knowledge) -> str:
    """The state in a few words."""
    rows, waiting = f"{knowledge.history.n_rows:,} rows", knowledge.rows_until_refresh
    if not knowledge.started:
        return f"{rows}, arms in turn for {waiting:,} more"
    stale = f"{int(knowledge.status['unfitted'].sum()):,} not yet in the posterior"
    plan = (
        "manual refresh"
        if knowledge.due is None
        else f"next refresh in {max(knowledge.due - knowledge.n_seen, 1):,}"
    )
    return f"{rows}, {stale}, {plan}"
