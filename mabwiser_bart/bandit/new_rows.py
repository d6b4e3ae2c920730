"""From the arguments of a call that learns to rows in the form that is stored."""

from typing import Any, NamedTuple

import numpy as np

from ..contexts.periods import BY_FILE
from ..contexts.schema import Schema
from ..contexts.table import ContextTable, as_table
from ..errors import InputError
from . import inputs, limits
from .learning.history import Batch
from .learning.learner import Learner

_UNREAD = np.zeros((0, 0))


class NewRows(NamedTuple):
    batch: Batch  # without rows of weight zero, and those of removed arms that have no features
    positions: np.ndarray | None  # of the batch's rows in the call; None if it has them all
    n_given: int
    schema: Schema | None  # which knows their levels
    has_contexts: bool

    def as_given(self) -> Batch:
        """With all rows of the call. Those that were left out have a weight of zero."""
        return self.batch if self.positions is None else self.batch.spread_over(self.positions, self.n_given)

    def with_ids(self, given_ids: Any) -> tuple[Batch, list[bytes]]:
        if len(ids := inputs.checked_keys(given_ids, "ids")) != self.n_given:
            raise InputError(f"ids must have one value per row, {self.n_given}, not {len(ids)}")
        return self.as_given(), ids


def require_contexts(learner: Learner, contexts: Any) -> None:
    if contexts is None and (schema := learner.schema) and learner.has_contexts and schema.n_required:
        raise TypeError("contexts are required: this bandit has learned with them")


def read_rows(learner: Learner, given: inputs.GivenRows, binarizer: inputs.Binarizer | None) -> NewRows:
    decisions = inputs.as_vector("decisions", given.decisions)
    rewards = inputs.as_vector("rewards", given.rewards)
    contexts, schema, n_given = given.contexts, learner.schema, len(decisions)
    if contexts is None:
        require_contexts(learner, contexts)
        contexts = np.zeros((n_given, 0))
    table = as_table(contexts, n_given != 1, schema.names if schema else None)
    if not n_given == len(rewards) == table.shape[0]:
        raise InputError(
            "decisions, rewards and contexts must have the same length, "
            f"not {n_given}, {len(rewards)} and {table.shape[0]}"
        )
    weights = inputs.checked_weights(given.weights, n_given)
    kept = None if given.weights is None or weights.all() else np.flatnonzero(weights)
    if not (n_given if kept is None else len(kept)):
        nothing = learner.history.rows.take(slice(0))
        return NewRows(nothing, np.zeros(0, np.int64), n_given, schema, learner.has_contexts)
    has_contexts = learner.has_contexts if schema else table.shape[1] > 0
    if not has_contexts:
        if learner.settings.user is not None or learner.settings.period not in (None, BY_FILE):
            raise InputError("user and period name columns of the contexts, and these rows have none")
        if table.shape[1]:
            raise InputError("this bandit learned without contexts; call fit to start again with them")
        table = ContextTable(np.ones((n_given, 1)), None, None)  # "multi" needs it not to be 0
    n_beside = learner.history.n_rows if given.ids is None else 0  # with ids they may be the same rows
    calls = np.full(n_given, learner.n_calls)
    if kept is None:
        schema, batch = _encoded(learner, Batch(decisions, rewards, _UNREAD, weights, calls), table, n_beside)
    else:
        with inputs.numbered_as(kept):
            unread = Batch(decisions[kept], rewards[kept], _UNREAD, weights[kept], calls[kept])
            schema, batch = _encoded(learner, unread, inputs.table_rows(table, kept), n_beside)
    if learner.arm_list.removed and learner.arm_features is None:
        current = np.flatnonzero(batch.arms < len(learner.status))
        batch, kept = batch.take(current), current if kept is None else kept[current]
    if binarizer is not None:
        with inputs.numbered_as(np.arange(n_given) if kept is None else kept):
            rewards = inputs.binarized(binarizer, learner.arm_list, batch.arms, batch.rewards)
        batch = batch._replace(rewards=rewards)
    return NewRows(batch, kept, n_given, schema, has_contexts)


def _encoded(learner: Learner, given: Batch, table: ContextTable, n_beside: int) -> tuple[Schema, Batch]:
    """``given`` holds the arms and the rewards as they came."""
    n_rows, n_columns = table.shape
    if learner.schema is None:
        limits.check_arms(learner, len(learner.status), n_columns)
    limits.check_rows(learner, len(learner.status), n_columns, n_beside + n_rows)
    arms, rewards = inputs.arm_positions(learner.arm_list, given.arms), inputs.checked_rewards(given.rewards)
    schema = learner.schema or Schema.of(table, learner.settings.user, learner.settings.period)
    schema, values = schema.learn(table)
    if schema.period is not None and np.isnan(periods := values[:, schema.period]).any():
        stored = learner.history.rows.contexts[:, schema.period] if learner.history.n_rows else periods
        periods[np.isnan(periods)] = np.fmax(np.fmax.reduce(periods), np.fmax.reduce(stored))
    return schema, Batch(arms, rewards, values, given.weights, given.calls)
