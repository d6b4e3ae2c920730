"""The arm with the highest posterior mean, and the columns that change which one it is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...bart.data.rows import evenly_spaced
from ...bart.posterior.fitted_model import row_blocks
from ..learning.learner import Learner
from .intervals import fitted_reward_model

_WORK = 200_000_000  # draws for all columns together
_MOST_CELLS = 4_000_000  # draws held at a time
_PROBES = 32, 1000  # the fewest and the most stored rows on which a column is shuffled
_CREDIBLE = 0.95


def _means(learner: Learner, contexts: np.ndarray, allowed: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Some rows, the arms that they may have, and the (row, arm) posterior means."""
    model = fitted_reward_model(learner)
    for part, offered in model.offers(allowed, np.arange(len(contexts))):
        for block in row_blocks(len(part), len(offered) * model.n_draws):
            yield part[block], offered, model.shown_means(contexts[part[block]], offered).T


def best_arms(learner: Learner, contexts: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """(row,) positions of arms. The first wins a tie."""
    arms = np.empty(len(contexts), np.int64)
    for rows, offered, means in _means(learner, contexts, allowed):
        arms[rows] = offered[np.where(allowed[rows[:, None], offered], means, -np.inf).argmax(axis=1)]
    return arms


def offered_means(learner: Learner, contexts: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """(row, arm) posterior means. Those of arms that are not on offer may be left at 0."""
    table = np.zeros(allowed.shape)
    for rows, offered, means in _means(learner, contexts, allowed):
        table[rows[:, None], offered] = means
    return table


class _Effect(NamedTuple):
    loss: float
    is_credible: bool


def choice_importances(learner: Learner) -> pd.DataFrame:
    """Per column, the reward lost per row when the best arm is picked with that column shuffled."""
    learner.require_contexts("weigh")
    fitted_reward_model(learner)
    learner.require_rows("shuffle their columns for importances")
    assert learner.schema is not None
    losses = _credible_losses(learner) if learner.history.n_rows else np.zeros(learner.n_features)
    table = pd.DataFrame({"loss": losses}, pd.Index(learner.schema.labels, tupleize_cols=False))
    return table.iloc[np.delete(np.arange(len(table)), learner.schema.optional)]


def _credible_losses(learner: Learner) -> np.ndarray:
    reward_model, n_columns = fitted_reward_model(learner), learner.n_features
    n_probes = min(_WORK // n_columns, _MOST_CELLS) // (reward_model.n_arms * reward_model.n_draws)
    probes = learner.history.rows.take(
        evenly_spaced(learner.history.n_rows, int(np.clip(n_probes, *_PROBES)))
    )
    contexts, shares = np.ascontiguousarray(probes.contexts), probes.weights / probes.weights.sum()
    donors = contexts[np.random.default_rng(0).permutation(len(contexts))]
    draws = reward_model.evaluate(contexts)
    unit = float(np.ptp(draws)) or 1.0  # squares of raw rewards may overflow
    before = _advantages(draws, unit)

    def effect_of(columns: int | slice) -> _Effect:
        shuffled = contexts.copy()
        shuffled[:, columns] = donors[:, columns]
        return _effect(before, _advantages(reward_model.evaluate(shuffled), unit), shares)

    losses, is_credible = map(np.array, zip(*map(effect_of, range(n_columns)), strict=True))
    if not is_credible.any() and effect_of(slice(None)).is_credible:
        # Columns that stand in for each other are credible only together.
        is_credible = losses >= losses.max() / 4
    return np.where(is_credible, losses * unit, 0.0)


def _advantages(draws: np.ndarray, unit: float) -> np.ndarray:
    """(arm, draw, row), without what the arms share."""
    return (draws - draws.mean(axis=0)) / unit


def _effect(before: np.ndarray, after: np.ndarray, shares: np.ndarray) -> _Effect:
    """The loss is never negative on average, and noise in many small regions adds up to a sure one.

    So the shuffle must also move the arms' advantages by more than the draws disagree on that move.
    """
    rows = np.arange(len(shares))
    best, misled = (draws.mean(axis=1).argmax(axis=0) for draws in (before, after))
    losses = shares @ (before[best, :, rows] - before[misled, :, rows])  # (draw,)
    moves = after - before
    move = moves.mean(axis=1, keepdims=True)
    size, disagreements = (np.square(part).sum(axis=0) @ shares for part in (move, moves - move))
    is_credible = np.quantile(losses, 1 - _CREDIBLE) > 0 and size[0] > np.quantile(disagreements, _CREDIBLE)
    return _Effect(float(losses.mean()), bool(is_credible))
