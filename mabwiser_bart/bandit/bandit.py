"""A running bandit: it checks callers' input, and swaps in a new `Learner`, one writer at a time."""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..bart.sampler.parallel import Workers
from ..contexts.schema import Schema
from ..contexts.table import Table, as_table
from . import inputs, limits
from .deciding.randomness import RandomStream
from .deciding.request import Request, Strategy
from .learning.arms import ArmList, fresh_status
from .learning.history import Batch
from .learning.learner import Learner
from .settings import BARTForest


class Bandit:
    def __init__(self, learner: Learner, strategy: Strategy, stream: RandomStream) -> None:
        limits.check_arms(learner.settings, len(learner.status), learner.n_features)
        self.learner, self.strategy, self.stream = learner, strategy, stream
        self.binarizer: inputs.Binarizer | None = None
        self.writing = threading.RLock()  # readers need no lock: they take `learner` once

    @classmethod
    def new(cls, arms: list[Hashable], settings: BARTForest, strategy: Strategy, seed: int) -> "Bandit":
        return cls(
            Learner(settings, seed, ArmList(tuple(arms)), fresh_status(len(arms))),
            strategy,
            RandomStream(seed),
        )

    def fit(self, rows: inputs.GivenRows, workers: Workers) -> None:
        with self.writing:
            self.learner = self._with_rows(self.learner.forgotten(), rows).caught_up(workers)

    def partial_fit(self, rows: inputs.GivenRows, workers: Workers) -> None:
        with self.writing:
            appended = self._with_rows(self.learner, rows)
            if appended is self.learner:
                return
            try:
                self.learner = appended.caught_up(workers)
            except KeyboardInterrupt:  # the rows stay, and so does the refresh that they made due
                self.learner = appended
                raise

    def refresh(self, workers: Workers) -> None:
        with self.writing:
            if not self.learner.history.n_rows:
                raise ValueError("there are no rows to refresh on; call fit or partial_fit first")
            self.learner = self.learner.refreshed(workers)

    def add_arm(self, arm: Hashable) -> None:
        with self.writing:
            learner = self.learner
            if arm in learner.arm_list.position:
                raise ValueError(f"the arm {arm!r} is already in the list of arms")
            size = learner.settings, len(learner.status) + 1, learner.n_features
            limits.check_arms(*size)
            limits.check_rows(*size, learner.history.n_rows)
            self.learner = learner.with_arm(arm)

    def remove_arm(self, arm: Hashable) -> None:
        with self.writing:
            self.learner = self.learner.without_arm(self.learner.arm_list.position_of(arm))

    def request(self, contexts: Any, allowed_arms: Any = None) -> tuple[Request, pd.Index | None]:
        """The checked rows to decide for, and their index if they have one."""
        learner = self.learner
        schema = learner.schema
        table = as_table(
            contexts, schema is not None and len(schema.kinds) == 1, schema.names if schema else None
        )
        if table.shape[0]:
            values = (schema or Schema.of(table)).encode(table)
        else:
            values = np.zeros((0, learner.n_features))
        allowed = inputs.allowed_mask(learner.arm_list, allowed_arms, len(values))
        return Request(learner, self.strategy, values, allowed), table.row_labels

    def _with_rows(self, learner: Learner, rows: inputs.GivenRows) -> Learner:
        decisions = inputs.as_vector("decisions", rows.decisions)
        rewards = inputs.as_vector("rewards", rows.rewards)
        table = as_table(rows.contexts, len(decisions) != 1, learner.schema.names if learner.schema else None)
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
        _check_size(learner, table)
        arms, rewards = inputs.arm_positions(learner.arm_list, decisions), inputs.checked_rewards(rewards)
        schema, values = (learner.schema or Schema.of(table)).learn(table)
        batch = Batch(arms, rewards, values, weights)
        if learner.arm_list.removed and arms.min() == inputs.REMOVED:
            batch = batch.take(arms != inputs.REMOVED)
            if not len(batch.arms):
                return learner
        if self.binarizer is not None:
            batch = batch._replace(
                rewards=inputs.binarized(self.binarizer, learner.arm_list, batch.arms, batch.rewards)
            )
        return learner.with_rows(schema, batch)


def _check_size(learner: Learner, table: Table) -> None:
    size = learner.settings, len(learner.status), table.shape[1]
    if learner.schema is None:
        limits.check_arms(*size)
    limits.check_rows(*size, learner.history.n_rows + table.shape[0])
