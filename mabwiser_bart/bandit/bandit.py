"""A running bandit: it checks callers' input, and swaps in new knowledge one writer at a time."""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..bart.workers import Workers
from ..contexts.schema import Schema
from ..contexts.table import Table, as_table
from . import inputs, limits
from .choice import Request, Strategy
from .dealer import Dealer
from .history import Batch
from .knowledge import Knowledge
from .roster import Roster, fresh_status
from .settings import BARTForest


class Bandit:
    def __init__(self, knowledge: Knowledge, strategy: Strategy, dealer: Dealer) -> None:
        limits.check_arms(knowledge.settings, len(knowledge.status), knowledge.n_features)
        self.knowledge, self.strategy, self.dealer = knowledge, strategy, dealer
        self.binarizer: inputs.Binarizer | None = None
        self.writing = threading.RLock()  # readers need no lock: they take `knowledge` once

    @classmethod
    def new(cls, arms: list[Hashable], settings: BARTForest, strategy: Strategy, seed: int) -> "Bandit":
        return cls(
            Knowledge(settings, seed, Roster(tuple(arms)), fresh_status(len(arms))), strategy, Dealer(seed)
        )

    def fit(self, decisions: Any, rewards: Any, contexts: Any, workers: Workers) -> None:
        with self.writing:
            self.knowledge = self._with_rows(
                self.knowledge.forgotten(), decisions, rewards, contexts
            ).caught_up(workers)

    def partial_fit(self, decisions: Any, rewards: Any, contexts: Any, workers: Workers) -> None:
        with self.writing:
            appended = self._with_rows(self.knowledge, decisions, rewards, contexts)
            if appended is self.knowledge:
                return
            try:
                self.knowledge = appended.caught_up(workers)
            except KeyboardInterrupt:  # the rows stay, and so does the refresh that they made due
                self.knowledge = appended
                raise

    def refresh(self, workers: Workers) -> None:
        with self.writing:
            if not self.knowledge.history.n_rows:
                raise ValueError("there are no rows to refresh on; call fit or partial_fit first")
            self.knowledge = self.knowledge.refreshed(workers)

    def add_arm(self, arm: Hashable) -> None:
        with self.writing:
            knowledge = self.knowledge
            if arm in knowledge.roster.position:
                raise ValueError(f"the arm {arm!r} is already in the list of arms")
            size = knowledge.settings, len(knowledge.status) + 1, knowledge.n_features
            limits.check_arms(*size)
            limits.check_rows(*size, knowledge.history.n_rows)
            self.knowledge = knowledge.with_arm(arm)

    def remove_arm(self, arm: Hashable) -> None:
        with self.writing:
            self.knowledge = self.knowledge.without_arm(self.knowledge.roster.position_of(arm))

    def request(self, contexts: Any, allowed_arms: Any = None) -> tuple[Request, pd.Index | None]:
        """The checked rows to decide for, and their index if they have one."""
        knowledge = self.knowledge
        schema = knowledge.schema
        table = as_table(
            contexts, schema is not None and len(schema.kinds) == 1, schema.names if schema else None
        )
        if table.shape[0]:
            values = (schema or Schema.of(table)).encode(table)
        else:
            values = np.zeros((0, knowledge.n_features))
        allowed = inputs.allowed_mask(knowledge.roster, allowed_arms, len(values))
        return Request(knowledge, self.strategy, values, allowed), table.row_labels

    def _with_rows(self, knowledge: Knowledge, decisions: Any, rewards: Any, contexts: Any) -> Knowledge:
        decisions, rewards = inputs.as_vector("decisions", decisions), inputs.as_vector("rewards", rewards)
        table = as_table(contexts, len(decisions) != 1, knowledge.schema.names if knowledge.schema else None)
        if not len(decisions) == len(rewards) == table.shape[0]:
            raise ValueError(
                "decisions, rewards and contexts must have the same length, "
                f"not {len(decisions)}, {len(rewards)} and {table.shape[0]}"
            )
        if not len(decisions):
            return knowledge
        _check_size(knowledge, table)
        arms, rewards = inputs.arm_positions(knowledge.roster, decisions), inputs.checked_rewards(rewards)
        schema, values = (knowledge.schema or Schema.of(table)).learn(table)
        batch = Batch(arms, rewards, values)
        if arms.min() == inputs.REMOVED:
            batch = batch.take(arms != inputs.REMOVED)
            if not len(batch.arms):
                return knowledge
        if self.binarizer is not None:
            batch = batch._replace(
                rewards=inputs.binarized(self.binarizer, knowledge.roster, batch.arms, batch.rewards)
            )
        return knowledge.with_rows(schema, batch)


def _check_size(knowledge: Knowledge, table: Table) -> None:
    size = knowledge.settings, len(knowledge.status), table.shape[1]
    if knowledge.schema is None:
        limits.check_arms(*size)
    limits.check_rows(*size, knowledge.history.n_rows + table.shape[0])
