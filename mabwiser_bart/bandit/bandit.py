"""A running bandit: it checks callers' input, and swaps in a new `Learner`, one writer at a time."""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..bart.sampler.parallel import Workers
from ..contexts.schema import Schema
from ..contexts.table import Table, as_table
from . import forking, inputs, limits
from .background import Refresher, Step
from .deciding.randomness import KeyedRandomness, Randomness, RandomStream
from .deciding.request import Request, Strategy
from .learning.arm_features import features_of_arms, features_of_new_arm, warn_of_far_arms
from .learning.arms import ArmList, fresh_status
from .learning.history import Batch
from .learning.learner import Learner
from .settings import BARTForest


class Bandit:
    def __init__(self, learner: Learner, strategy: Strategy, stream: RandomStream, background: bool) -> None:
        limits.check_arms(learner, len(learner.status), learner.n_features)
        self.learner, self.strategy, self.stream, self.background = learner, strategy, stream, background
        self.binarizer: inputs.Binarizer | None = None
        self.tables: dict[str, Any] | None = None  # the command line's record of the files that it learned
        self._start_idle()
        forking.watch(self)

    def _start_idle(self) -> None:
        self.writing = threading.RLock()  # readers need no lock: they take `learner` once
        self._refresher = Refresher(self)

    after_fork = _start_idle  # a refresh that was running is still due

    @classmethod
    def new(
        cls,
        arms: list[Hashable],
        settings: BARTForest,
        strategy: Strategy,
        seed: int,
        background: bool,
        arm_features: Any = None,
    ) -> "Bandit":
        features = None if arm_features is None else features_of_arms(arm_features, arms)
        learner = Learner(
            settings, seed, ArmList(tuple(arms)), fresh_status(len(arms)), arm_features=features
        )
        return cls(learner, strategy, RandomStream(seed), background)

    def fit(self, rows: inputs.GivenRows, workers: Workers) -> None:
        with self.writing:
            self._check_can_learn()
            _require_contexts(self.learner, rows.contexts)
            learner = self._with_rows(self.learner.forgotten(), rows).caught_up(workers)
            if (features := learner.arm_features) is not None and learner.started:
                arms = learner.arm_list.arms
                warn_of_far_arms(features, learner.history.rows.arms, arms, features.values[: len(arms)])
            self.learner = learner
            self.tables = None
            self._refresher.discard()

    def partial_fit(self, rows: inputs.GivenRows, workers: Workers) -> None:
        with self.writing:
            self._check_can_learn()
            appended = self._with_rows(self.learner, rows)
            if self.background:
                self.learner = appended
                self._refresher.start_if_due(self, workers)
            elif appended is not self.learner:
                try:
                    self.learner = appended.caught_up(workers)
                except KeyboardInterrupt:  # the rows stay, and so does the refresh that they made due
                    self.learner = appended
                    raise

    def refresh(self, workers: Workers) -> None:
        self.learner.require_rows("learn")
        if self.background:
            self._refresher.refresh(self, workers)
            return
        with self.writing:
            self.learner = self.learner.refreshed(workers)

    def add_arm(self, arm: Hashable, features: Any = None) -> None:
        with self.writing:
            learner = self.learner
            if arm in learner.arm_list.position:
                raise ValueError(f"the arm {arm!r} is already in the list of arms")
            size = learner, len(learner.status) + 1, learner.n_features
            limits.check_arms(*size)
            limits.check_rows(*size, learner.history.n_rows)
            earlier = learner.arm_list.known_position.get(arm)
            row = features_of_new_arm(learner.arm_features, arm, features, earlier)
            if row is not None and learner.arm_features is not None and learner.started:
                warn_of_far_arms(learner.arm_features, learner.history.rows.arms, [arm], row.values)
            self._change_arms(lambda learner: learner.with_arm(arm, row))

    def remove_arm(self, arm: Hashable) -> None:
        self._change_arms(lambda learner: learner.without_arm(learner.arm_list.position_of(arm)))

    def warm_start(self, donors: dict[int, int], workers: Workers) -> None:
        self.learner.require_rows("learn")
        self._change_arms(lambda learner: learner.with_donors(donors, workers))

    def request(
        self, contexts: Any, allowed_arms: Any = None, keys: Any = None
    ) -> tuple[Request, pd.Index | None]:
        """The checked rows to decide for, and their index if they have one."""
        learner = self.learner
        keys = None if keys is None else inputs.checked_keys(keys)
        if contexts is None:
            _require_contexts(learner, contexts)
            contexts = np.zeros((inputs.n_rows_asked(allowed_arms, keys), 0))
        values, index = _encoded(learner, contexts)
        allowed = inputs.allowed_mask(learner.arm_list, allowed_arms, len(values))
        randomness: Randomness = self.stream
        if keys is not None:
            if len(keys) != len(values):
                raise ValueError(f"keys must have one value per row, {len(values)}, not {len(keys)}")
            randomness = KeyedRandomness.of(keys, learner.seed, learner.n_refits)
        return Request(learner, self.strategy, values, allowed, randomness, learner.arm_list.positions), index

    def _check_can_learn(self) -> None:
        self.learner.require_rows("learn")
        self._refresher.raise_failure()

    def _change_arms(self, step: Step) -> None:
        with self.writing:
            self.learner = step(self.learner)
            self._refresher.note(step)

    def _with_rows(self, learner: Learner, rows: inputs.GivenRows) -> Learner:
        decisions = inputs.as_vector("decisions", rows.decisions)
        rewards = inputs.as_vector("rewards", rows.rewards)
        contexts, schema = rows.contexts, learner.schema
        if contexts is None:
            _require_contexts(learner, contexts)
            contexts = np.zeros((len(decisions), 0))
        table = as_table(contexts, len(decisions) != 1, schema.names if schema else None)
        if not len(decisions) == len(rewards) == table.shape[0]:
            raise ValueError(
                "decisions, rewards and contexts must have the same length, "
                f"not {len(decisions)}, {len(rewards)} and {table.shape[0]}"
            )
        weights = inputs.checked_weights(rows.weights, len(decisions))
        if rows.weights is None or weights.all():
            return self._with_table(learner, decisions, rewards, table, weights)
        kept = np.flatnonzero(weights)
        with inputs.numbered_as(kept):
            return self._with_table(
                learner, decisions[kept], rewards[kept], inputs.table_rows(table, kept), weights[kept]
            )

    def _with_table(
        self, learner: Learner, decisions: np.ndarray, rewards: np.ndarray, table: Table, weights: np.ndarray
    ) -> Learner:
        if not len(decisions):
            return learner
        has_contexts = learner.has_contexts if learner.schema else table.shape[1] > 0
        if not has_contexts:
            if table.shape[1]:
                raise ValueError("this bandit learned without contexts; call fit to start again with them")
            table = Table(np.ones((len(decisions), 1)), None, None)  # "multi" needs it not to be 0
        _check_size(learner, table)
        arms, rewards = inputs.arm_positions(learner.arm_list, decisions), inputs.checked_rewards(rewards)
        schema, values = (learner.schema or Schema.of(table)).learn(table)
        batch = Batch(arms, rewards, values, weights)
        if learner.arm_list.removed and learner.arm_features is None:
            batch = batch.take(arms < len(learner.status))
            if not len(batch.arms):
                return learner
        if self.binarizer is not None:
            batch = batch._replace(
                rewards=inputs.binarized(self.binarizer, learner.arm_list, batch.arms, batch.rewards)
            )
        if learner.schema is None:
            learner = learner._replace(has_contexts=has_contexts)
        return learner.with_rows(schema, batch)


def _require_contexts(learner: Learner, contexts: Any) -> None:
    if contexts is None and learner.schema is not None and learner.has_contexts:
        raise TypeError("contexts are required: this bandit has learned with them")


def _encoded(learner: Learner, contexts: Any) -> tuple[np.ndarray, pd.Index | None]:
    """A bandit without contexts ignores every column, as others ignore extra ones."""
    schema = learner.schema
    is_one_column = schema is not None and len(schema.kinds) == 1 and learner.has_contexts
    table = as_table(contexts, is_one_column, schema.names if schema else None)
    n_rows, n_columns = table.shape
    if n_rows and (learner.has_contexts if schema else n_columns):
        return (schema or Schema.of(table)).encode(table), table.row_labels
    return np.ones((n_rows, learner.n_features)), table.row_labels


def _check_size(learner: Learner, table: Table) -> None:
    size = learner, len(learner.status), table.shape[1]
    if learner.schema is None:
        limits.check_arms(*size)
    limits.check_rows(*size, learner.history.n_rows + table.shape[0])
