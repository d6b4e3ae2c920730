"""All that a bandit has learned, as one immutable value.

Each step returns a new value. So a step that fails changes nothing, and a thread that holds the old
value never sees a mix.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..bart.scale import NO_SPREAD
from ..bart.workers import Workers
from ..contexts.schema import Schema
from .beliefs import Beliefs
from .feel_good import Optimism
from .history import NO_HISTORY, Batch, History
from .refit import FEW_ROWS, Refit
from .roster import NO_DONOR, Roster, fresh_status, status_without
from .schedule import next_refresh
from .settings import BARTForest

_THIN = 0.1  # an arm with less than this of an equal share of the rows is refitted as it doubles


class Knowledge(NamedTuple):
    settings: BARTForest
    seed: int
    roster: Roster
    status: np.ndarray  # (arm,) STATUS
    schema: Schema | None = None
    history: History = NO_HISTORY
    n_seen: int = 0  # rows since `fit`, those that left the window included
    n_refits: int = 0
    started: bool = False  # the round-robin start is over
    due: int | None = None  # the value of `n_seen` at the next scheduled refresh
    beliefs: Beliefs | None = None
    optimism: Optimism | None = None

    @property
    def n_features(self) -> int:
        return 1 if self.schema is None else len(self.schema.kinds)

    @property
    def first_refresh(self) -> int:
        return max(self.settings.initial_pulls * len(self.status), 1)

    @property
    def rows_until_refresh(self) -> int | None:
        if not self.started:
            return max(self.first_refresh - self.n_seen, 1)
        if self.optimism is not None:
            return 1
        if self.due is None:
            return None
        waiting = self.status[self.status["patience"] > 0]
        return max(int(np.min(waiting["patience"] - waiting["unfitted"], initial=self.due - self.n_seen)), 1)

    @property
    def draw_weights(self) -> np.ndarray | None:
        """None for equal weights. Feel-good waits for every arm's first rows, lest one draw decide all."""
        if self.optimism is None or self.settings.feel_good is None or self.status["seen"].min() < FEW_ROWS:
            return None
        return self.optimism.weights(self.settings.feel_good)

    def forgotten(self) -> "Knowledge":
        """With no rows. Refits keep counting, so that fitting again does not repeat the same draws."""
        return Knowledge(
            self.settings, self.seed, self.roster, fresh_status(len(self.status)), n_refits=self.n_refits
        )

    def with_rows(self, schema: Schema, batch: Batch) -> "Knowledge":
        status, optimism = self.status.copy(), self.optimism
        counts = np.bincount(batch.arms, minlength=len(status))
        status["seen"] += counts
        status["unfitted"] += counts
        if optimism is not None and self.settings.feel_good is not None and self.beliefs is not None:
            optimism = optimism.after(self.settings.feel_good, self.beliefs, batch.contexts)
        history = self.history.appended(batch, self.settings.window)
        n_seen = self.n_seen + len(batch.arms)
        return self._replace(schema=schema, history=history, status=status, n_seen=n_seen, optimism=optimism)

    def caught_up(self, workers: Workers) -> "Knowledge":
        """After the refresh, or the refit of thin arms, that the rows so far call for."""
        if not self.started:
            return self.refreshed(workers) if self.n_seen >= self.first_refresh else self
        if self.due is None:
            return self
        if self.n_seen >= self.due:
            return self.refreshed(workers)
        patience = self.status["patience"]
        doubled = (patience > 0) & (self.status["unfitted"] >= patience)
        return self._refitted_alone(np.flatnonzero(doubled).tolist(), workers) if doubled.any() else self

    def refreshed(self, workers: Workers) -> "Knowledge":
        settings, rows, schema = self.settings, self.history.rows, self.schema
        assert schema is not None
        beliefs, feel_good = self._refit(workers).all_arms(), settings.feel_good
        return self._replace(
            schema=schema.keeping_levels_in(rows.contexts) if settings.window else schema,
            status=self._fitted_status(slice(None)),
            n_refits=self.n_refits + 1,
            started=self.started or self.n_seen >= self.first_refresh,
            due=next_refresh(settings.refresh, settings.window, self.n_seen),
            beliefs=beliefs,
            optimism=Optimism.of(feel_good, beliefs, rows) if feel_good and feel_good.optimism else None,
        )

    def with_arm(self, arm: Hashable) -> "Knowledge":
        roster = Roster(
            (*self.roster.arms, arm), tuple(other for other in self.roster.removed if other != arm)
        )
        status, beliefs = np.concatenate([self.status, fresh_status(1)]), self.beliefs
        if beliefs is not None:
            status["patience"][-1] = 1
            beliefs = beliefs.with_arm(self._refit(Workers()).prior_model(beliefs, len(self.status)))
        return self._replace(
            roster=roster, status=status, beliefs=beliefs, n_refits=self.n_refits + (beliefs is not None)
        )

    def without_arm(self, arm: int) -> "Knowledge":
        arms = self.roster.arms
        return self._replace(
            roster=Roster(arms[:arm] + arms[arm + 1 :], (*self.roster.removed, arms[arm])),
            status=status_without(self.status, arm),
            history=self.history.without_arm(arm),
            n_seen=self.n_seen if self.started else self.n_seen - int(self.status["seen"][arm]),
            beliefs=self.beliefs and self.beliefs.without_arm(arm),
        )

    def with_donors(self, donors: dict[int, int], workers: Workers) -> "Knowledge":
        status = self.status.copy()
        status["donor"][list(donors)] = list(donors.values())
        warmed = self._replace(status=status)
        return warmed._refitted_alone(list(donors), workers) if self.beliefs and donors else warmed

    @property
    def cold(self) -> np.ndarray:
        return (self.status["seen"] == 0) & (self.status["donor"] == NO_DONOR)

    def _refit(self, workers: Workers) -> Refit:
        assert self.schema is not None
        key = self.seed, self.n_refits
        return Refit(
            self.settings, self.history.rows, self.schema.categorical, self.status, self.beliefs, key, workers
        )

    def _refitted_alone(self, arms: list[int], workers: Workers) -> "Knowledge":
        assert self.beliefs is not None
        if self.beliefs.noise == NO_SPREAD:  # the others were fitted on a made-up scale
            return self.refreshed(workers)
        beliefs = self._refit(workers).alone(self.beliefs, arms)
        return self._replace(beliefs=beliefs, status=self._fitted_status(arms), n_refits=self.n_refits + 1)

    def _fitted_status(self, arms: list[int] | slice) -> np.ndarray:
        status = self.status.copy()
        counts = np.bincount(self.history.rows.arms, minlength=len(status))
        few = min(FEW_ROWS, max(self.settings.initial_pulls, 1))
        thin = counts < max(few, _THIN * self.history.n_rows / len(status))
        status["fitted"][arms], status["unfitted"][arms] = counts[arms], 0
        status["patience"][arms] = (thin * np.maximum(counts, 1))[arms]
        return status
