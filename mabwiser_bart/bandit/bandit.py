"""A running bandit: it checks callers' input, and swaps in a new `Learner`, one writer at a time."""

import threading
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bart.numba_internals import event
from ..bart.sampler.parallel import Workers
from ..contexts.periods import BY_FILE
from ..contexts.schema import Schema
from ..contexts.table import ContextTable, as_table
from ..errors import InputError
from . import forking, inputs, limits
from .background import Refresher, Step
from .deciding.randomness import KeyedRandomness, Randomness, RandomStream, StreamedRandomness
from .deciding.request import Request
from .learning.arms import ArmList, features_of_arms, features_of_new_arm, fresh_status, warn_of_far_arms
from .learning.history import RowCounts, match
from .learning.learner import Learner, Revision
from .new_rows import NewRows, read_rows, require_contexts
from .row_checks import (
    ColumnWatch,
    RewardWatch,
    crowded_columns,
    warn_of_crowded_columns,
    warn_of_silent_periods,
    warn_of_unnegated_costs,
)
from .rules.by_name import Strategy
from .salts import first_salt, salt_of
from .settings import BARTForest
from .side_compiler import SideCompiler

event.register("numba:compile", SideCompiler())


class _Outcome(NamedTuple):
    learner: Learner
    rows: NewRows
    counts: RowCounts
    revision: Revision | None


class Bandit:
    def __init__(self, learner: Learner, strategy: Strategy, stream: RandomStream, background: bool) -> None:
        limits.check_arms(learner, len(learner.status), learner.n_features)
        self.learner, self.strategy, self.stream, self.background = learner, strategy, stream, background
        self._rule = strategy.rule(learner.settings.chances, learner.settings.spread)
        self.binarizer: inputs.Binarizer | None = None
        self.tables: dict[str, Any] | None = None  # what the commands remember of its columns
        self._watch, self.column_watch = RewardWatch(), ColumnWatch()
        self._crowded = crowded_columns(learner.schema) if learner.schema else set()  # the user was told
        self._start_idle()
        forking.watch(self)

    def _start_idle(self) -> None:
        self._writing = threading.RLock()
        self._refresher = Refresher(self._writing)

    after_fork = _start_idle  # a refresh that was running is still due

    @property
    def writing(self) -> threading.RLock:
        """Readers need no lock: they take `learner` once."""
        forking.notice()
        return self._writing

    @classmethod
    def new(
        cls,
        arms: Sequence[Hashable],
        settings: BARTForest,
        strategy: Strategy,
        seed: int,
        background: bool,
        arm_features: Any = None,
        holdout_salt: str | None = None,
    ) -> "Bandit":
        features = None if arm_features is None else features_of_arms(arm_features, arms)
        arm_list, salt = ArmList(tuple(arms)), first_salt(seed, arms)
        holdout_salt = holdout_salt or f"{salt:016x}"
        learner = Learner(
            settings, seed, arm_list, fresh_status(len(arms)), salt, holdout_salt, arm_features=features
        )
        return cls(learner, strategy, RandomStream(salt_of("stream", salt)), background)

    def with_learner(self, learner: Learner) -> "Bandit":
        """Another bandit, with this one's policy and stream."""
        other = Bandit(learner, self.strategy, self.stream, self.background)
        other.column_watch, other.tables = self.column_watch, self.tables
        return other

    def fit(self, given: inputs.GivenRows, workers: Workers) -> RowCounts:
        with self.writing:
            self._check_can_learn()
            require_contexts(self.learner, given.contexts)
            learner, rows, counts, _ = self._with_rows(self.learner.forgotten(), given)
            learner, stored, watch = learner.caught_up(workers), learner.history.rows, RewardWatch()
            watch.check(stored.rewards, stored.weights, rows.as_given().rewards)
            if (features := learner.arm_features) is not None and learner.started:
                arms = learner.arm_list.arms
                warn_of_far_arms(features, stored.arms, arms, features.values[: len(arms)])
            if counts.added:
                warn_of_unfinished_start(learner)
            self.learner, self._watch, self.column_watch = learner, watch, ColumnWatch()
            self.tables = None
            self._refresher.discard()
            return counts

    def partial_fit(self, given: inputs.GivenRows, workers: Workers) -> RowCounts:
        with self.writing:
            self._check_can_learn()
            appended, rows, counts, revision = self._with_rows(self.learner, given)
            self.column_watch.check(self.learner, rows.batch.contexts, rows.batch.rewards)
            if self.learner.minimise:
                warn_of_unnegated_costs(self.learner.history.rows.rewards, rows.batch.rewards)
            if self._watch.is_new_extreme(rows.batch.rewards):
                stored = appended.history.rows
                self._watch.check(stored.rewards, stored.weights, rows.as_given().rewards)
            if self.background:
                self.learner = appended
                if revision is not None:
                    self._refresher.note(lambda learner: learner.count_rows(revision))
                self._refresher.start_if_due(self, workers)
            elif appended is not self.learner:
                try:
                    self.learner = appended.caught_up(workers)
                except KeyboardInterrupt:  # the rows stay, and so does the refresh that they made due
                    self.learner = appended
                    raise
            return counts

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
                raise InputError(f"the arm {arm!r} is already in the list of arms")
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
        forking.notice()
        learner = self.learner
        keys = None if keys is None else inputs.checked_keys(keys)
        if contexts is None:
            require_contexts(learner, contexts)
            contexts = np.zeros((inputs.n_rows_asked(allowed_arms, keys), 0))
        values, index = _encoded(learner, contexts)
        self.column_watch.check(learner, values)
        allowed = inputs.allowed_mask(learner.arm_list, allowed_arms, len(values))
        randomness: Randomness = StreamedRandomness(self.stream, learner.salt)
        if keys is not None:
            if len(keys) != len(values):
                raise InputError(f"keys must have one value per row, {len(values)}, not {len(keys)}")
            randomness = KeyedRandomness.of(keys, learner.salt, learner.n_refits)
        arms = learner.arm_list.positions
        return Request(learner, self._rule, values, allowed, randomness, arms, keys), index

    def _check_can_learn(self) -> None:
        self.learner.require_rows("learn")
        self._refresher.raise_failure()

    def _change_arms(self, step: Step) -> None:
        with self.writing:
            self.learner = step(self.learner)
            self._refresher.note(step)

    def _with_rows(self, learner: Learner, given: inputs.GivenRows) -> _Outcome:
        rows = read_rows(learner, given, self.binarizer)
        if given.ids is None:
            batch, ids, revision = rows.batch, None, None
            counts = RowCounts(len(batch.arms), 0, 0, rows.n_given - len(batch.arms))
        else:
            batch, ids, places, corrections, counts = match(
                learner.history, *rows.with_ids(given.ids), rows.schema.period if rows.schema else None
            )
            n_rows = learner.history.n_rows + counts.added
            limits.check_rows(learner, len(learner.status), batch.contexts.shape[1], n_rows)
            revision = Revision(learner.history.rows.take(places), corrections) if len(places) else None
        if revision is not None:
            history = learner.history.corrected(places, corrections)
            learner = learner._replace(schema=rows.schema, history=history).count_rows(revision)
        if counts.added:
            assert rows.schema is not None
            if learner.schema is None:
                learner = learner._replace(has_contexts=rows.has_contexts)
            has_new_levels = rows.schema is not learner.schema
            learner = learner.with_rows(rows.schema, batch, ids)
            if rows.schema.period is not None:
                warn_of_silent_periods(rows.schema.period, learner.history.rows, batch)
            if has_new_levels and (crowded := crowded_columns(rows.schema) - self._crowded):
                warn_of_crowded_columns(rows.schema, crowded)
                self._crowded |= crowded
        return _Outcome(learner, rows, counts, revision)


def warn_of_unfinished_start(learner: Learner) -> None:
    if not learner.started:
        warnings.warn(
            f"these rows do not finish the start, so the bandit hands out its arms in turn, whatever they "
            f"earned, until it has {learner.end_of_start:,} rows; it has {learner.start_progress:,}. To use "
            f"what it knows sooner, lower initial_pulls from {learner.settings.initial_pulls}",
            stacklevel=5,
        )


def _factors_in(settings: BARTForest, table: ContextTable) -> list[Hashable]:
    """Before any rows, a request need not have the user or the period."""
    columns = table.names or range(table.shape[1])
    return [name if name in columns else None for name in (settings.user, settings.period)]


def _encoded(learner: Learner, contexts: Any) -> tuple[np.ndarray, pd.Index | None]:
    """A bandit without contexts ignores every column, as others ignore extra ones."""
    schema = learner.schema
    is_one_column = (
        schema is not None and 1 in (schema.n_required, len(schema.kinds)) and learner.has_contexts
    )
    table = as_table(contexts, is_one_column, schema.names if schema else None)
    n_rows, n_columns = table.shape
    if schema and schema.names == (BY_FILE,):
        return np.full((n_rows, 1), np.nan), table.row_labels
    if n_rows and (learner.has_contexts if schema else n_columns):
        return (schema or Schema.of(table, *_factors_in(learner.settings, table))).encode(
            table
        ), table.row_labels
    return np.ones((n_rows, learner.n_features)), table.row_labels
