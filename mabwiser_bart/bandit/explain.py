"""Tables about the fitted models: which features they use, and how well their chains mixed."""

import numpy as np
import pandas as pd

from ..bart.convergence import effective_draws, r_hat
from ..bart.moves import MOVES
from ..bart.problem import evenly_spaced
from .knowledge import Knowledge
from .posterior import fitted_beliefs, posterior_draws

_PROBES = 40


def feature_importances(knowledge: Knowledge) -> pd.DataFrame:
    beliefs, n_features = fitted_beliefs(knowledge), knowledge.n_features
    assert knowledge.schema is not None
    counts = np.empty((n_features, len(beliefs.own)))
    for arm in range(len(beliefs.own)):
        model, group = beliefs.model_of(arm)
        splits = model.split_counts[group]
        in_blocks = beliefs.own[arm] is None and knowledge.settings.encoding == "multi"
        counts[:, arm] = (
            splits.reshape(-1, n_features)[beliefs.places[arm]] if in_blocks else splits[-n_features:]
        )
    index = pd.Index(knowledge.schema.labels, tupleize_cols=False)
    return pd.DataFrame(counts / np.maximum(counts.sum(axis=0), 1), index, knowledge.roster.labels.copy())


def stored_probes(knowledge: Knowledge, most: int = _PROBES) -> np.ndarray:
    contexts = knowledge.history.rows.contexts
    return (
        contexts[evenly_spaced(len(contexts), most)]
        if len(contexts)
        else np.full((1, knowledge.n_features), np.nan)
    )


def _median(values: np.ndarray) -> float:
    return float(pd.Series(values).median())


def diagnostics(knowledge: Knowledge, contexts: np.ndarray | None) -> pd.DataFrame:
    beliefs, n_chains = fitted_beliefs(knowledge), knowledge.settings.n_chains
    draws = posterior_draws(knowledge, stored_probes(knowledge) if contexts is None else contexts)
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
