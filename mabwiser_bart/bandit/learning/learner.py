"""All that a bandit has learned, as one immutable value.

Each step returns a new value. So a step that fails changes nothing, and a thread that holds the old
value never sees a mix.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...bart.data.levels import Factor
from ...bart.model.likelihood import Scale, range_scale
from ...bart.posterior.fitted_model import row_blocks
from ...bart.sampler.parallel import Workers
from ...contexts.cells import NUMBER
from ...contexts.schema import Schema
from ...errors import InputError
from ..model.encodings import FEW_ARMS, is_catalogue
from ..model.reward_model import Bounds, RewardModel
from ..salts import refresh_salt
from ..settings import BARTForest, FeelGood, next_refresh
from .arm_refit import ArmRefit
from .arms import FEW_ROWS, NO_DONOR, ArmFeatures, ArmList, fresh_status, rows_until_doubled, status_without
from .catalogue_refit import CatalogueRefit
from .history import Batch, History, no_history
from .hurdle_refit import refit_all, refit_alone
from .refit import Refit

_MOST_COUNTED = 1e12
_THIN = 0.1  # an arm with less than this of an equal share of the rows is refitted as it doubles


class Optimism(NamedTuple):
    scores: np.ndarray  # (draw,) the sum over past contexts of the best arm's value, capped at the bound
    scale: Scale  # of the rewards at the last refresh

    @classmethod
    def of(cls, feel_good: FeelGood, reward_model: RewardModel, rows: Batch) -> "Optimism":
        return cls(np.zeros(reward_model.n_draws), range_scale(rows.rewards)).after(
            feel_good, reward_model, rows.contexts
        )

    def after(self, feel_good: FeelGood, reward_model: RewardModel, contexts: np.ndarray) -> "Optimism":
        scores = self.scores.copy()
        for rows in row_blocks(len(contexts), reward_model.n_arms * reward_model.n_draws):
            best = (
                reward_model.evaluate(contexts[rows]).max(axis=0) - self.scale.centre
            ) / self.scale.width + 0.5
            scores += np.minimum(best, feel_good.bound).sum(axis=1)
        return self._replace(scores=scores)

    def weights(self, feel_good: FeelGood) -> np.ndarray:
        weights = np.exp(feel_good.optimism * (self.scores - self.scores.max()))
        return weights / weights.sum()


class Revision(NamedTuple):
    """Stored rows as they were, and as they are now. One that was withdrawn now has a weight of zero."""

    before: Batch
    after: Batch


class Learner(NamedTuple):
    settings: BARTForest
    seed: int
    arm_list: ArmList
    status: np.ndarray  # (arm,) STATUS
    salt: int  # of decisions, made anew at each refresh
    holdout_salt: str
    schema: Schema | None = None
    history: History = no_history()
    n_seen: int = 0  # rows since `fit`, those that left the window included
    n_calls: int = 0  # that brought rows
    n_refits: int = 0
    started: bool = False  # the start is over, whichever arms are on offer
    due: int | None = None  # the value of `n_seen` at the next scheduled refresh
    reward_model: RewardModel | None = None
    optimism: Optimism | None = None
    has_contexts: bool = True  # without, the models see one column of ones
    has_rows: bool = True  # False once loaded from a file that left them out
    arm_features: ArmFeatures | None = None
    minimise: bool = False  # its rewards are negated costs
    has_exact_cuts: bool = False  # an earlier release fitted it, so its trees split at people's own values

    @property
    def n_features(self) -> int:
        return 1 if self.schema is None else len(self.schema.kinds)

    @property
    def n_arm_columns(self) -> int:
        return 0 if self.arm_features is None else self.arm_features.values.shape[1]

    @property
    def factors(self) -> tuple[Factor, ...]:
        if (schema := self.schema) is None:
            return ()
        return tuple(
            Factor(column, column == schema.period, schema.kinds[column] == NUMBER)
            for column in schema.optional
        )

    @property
    def _is_catalogue(self) -> bool:
        return is_catalogue(self.settings, len(self.status), self.n_arm_columns)

    @property
    def end_of_start(self) -> int:
        """A catalogue's arms learn from each other, so not all of them need rows."""
        n_arms = min(len(self.status), FEW_ARMS) if self._is_catalogue else len(self.status)
        return max(self.settings.initial_pulls * n_arms, 1)

    @property
    def start_progress(self) -> int:
        """The rows that count towards the start. One with a weight above 1 counts as so many."""
        return self.n_seen + int(self.status["extra_weight"].sum())

    @property
    def counted_rows(self) -> np.ndarray:
        """(arm,) in the posterior, where the rows of the start count by their weights."""
        extra = self.status["extra_weight"]
        if self.settings.window or not np.count_nonzero(extra):
            return self.status["fitted"]
        counted = self.status.copy()["fitted"]  # strided as the field is, so kernels compile once
        counted += np.minimum(extra, _MOST_COUNTED).astype(counted.dtype)
        return counted

    @property
    def _rows_until_fit(self) -> int | None:
        """Zero or less if a refit is due.

        If only some arms have been on offer, their start ends sooner, so refits begin once the arms that have
        rows have ``initial_pulls`` each on average.
        """
        if self.started:
            return self._rows_until_scheduled
        n_offered = max(int(np.count_nonzero(self.status["seen"])), 2)
        progress = self.start_progress
        early, at_end = self.settings.initial_pulls * n_offered - progress, self.end_of_start - progress
        if not self.settings.initial_pulls:
            return at_end
        scheduled = early if self.reward_model is None else self._rows_until_scheduled
        return at_end if scheduled is None else min(at_end, max(early, scheduled))

    @property
    def _rows_until_scheduled(self) -> int | None:
        if self.due is None:
            return None
        is_thin, waiting = self.status["is_thin"], self.due - self.n_seen
        if not np.count_nonzero(is_thin):
            return waiting
        return min(int(rows_until_doubled(self.status)[is_thin].min()), waiting)

    @property
    def is_due(self) -> bool:
        return (waiting := self._rows_until_fit) is not None and waiting <= 0 < self.history.n_rows

    @property
    def rows_until_refresh(self) -> int | None:
        if not self.has_rows:
            return None
        if self.optimism is not None:
            return 1
        return None if (waiting := self._rows_until_fit) is None else max(waiting, 1)

    def require_rows(self, purpose: str) -> None:
        if not self.has_rows:
            raise InputError(
                f"this bandit was saved with rows=False, so it decides but cannot {purpose}; "
                "load a file that was saved with its rows"
            )

    def require_contexts(self, purpose: str) -> None:
        if not self.has_contexts:
            raise InputError(f"this bandit learned without contexts, so it has no features to {purpose}")

    @property
    def draw_weights(self) -> np.ndarray | None:
        """None for equal weights. Feel-good waits for every arm's first rows, lest one draw decide all."""
        if self.optimism is None or self.settings.feel_good is None or self.status["seen"].min() < FEW_ROWS:
            return None
        return self.optimism.weights(self.settings.feel_good)

    def forgotten(self) -> "Learner":
        """With no rows. Refits keep counting, so that fitting again does not repeat the same draws."""
        return Learner(
            self.settings,
            self.seed,
            self.arm_list,
            fresh_status(len(self.status)),
            self.salt,
            self.holdout_salt,
            n_refits=self.n_refits,
            arm_features=self.arm_features,
        )

    def with_rows(self, schema: Schema, batch: Batch, ids: np.ndarray | None = None) -> "Learner":
        status = np.frombuffer(bytearray(self.status.tobytes()), self.status.dtype)  # quicker than copy()
        optimism = self.optimism
        if len(batch.arms) == 1 and (arm := batch.arms.item()) < len(status):
            status["seen"][arm] += 1
            status["unfitted"][arm] += 1
        else:
            status["seen"] += (counts := self._per_arm(batch.arms))
            status["unfitted"] += counts
        if not self.started:
            status["extra_weight"] += self._extra_weights(batch)
        if optimism is not None and self.settings.feel_good is not None and self.reward_model is not None:
            optimism = optimism.after(self.settings.feel_good, self.reward_model, batch.contexts)
        if (window := self.settings.window) and schema.period is not None:
            history = self.history.appended(batch, None, ids).in_order_of(
                schema.period, len(batch.arms), window
            )
        else:
            history = self.history.appended(batch, window, ids)
        return self._replace(
            schema=schema,
            history=history,
            status=status,
            n_seen=self.n_seen + len(batch.arms),
            n_calls=max(batch.calls.tolist()) + 1,
            optimism=optimism,
        )

    def with_only(self, schema: Schema, batch: Batch, ids: np.ndarray | None, n_expired: int) -> "Learner":
        """The same posterior, with these rows in place of all that it has had but ``n_expired``."""
        status = self.status.copy()
        status["seen"] = status["unfitted"] = status["extra_weight"] = 0
        emptied = self._replace(
            status=status, history=no_history(len(schema.kinds)), n_seen=n_expired, started=False
        )
        learner = (
            emptied._replace(optimism=None).with_rows(schema, batch, ids) if len(batch.arms) else emptied
        )
        learner.status["unfitted"] = self.status["unfitted"] + abs(
            learner.status["seen"] - self.status["seen"]
        ) * (not n_expired)
        started = self.reward_model is not None and learner.start_progress >= learner.end_of_start
        return learner._replace(started=started, optimism=self.optimism)

    def without_posterior(self) -> "Learner":
        return self._replace(
            status=fresh_status(len(self.status)), started=False, due=None, reward_model=None, optimism=None
        )

    def count_rows(self, revision: Revision) -> "Learner":
        """With counts that follow a revision of the history. The schedule counts a changed row as new."""
        before, after = revision.before, revision.after.take(revision.after.weights > 0)
        status, n_withdrawn = self.status.copy(), len(before.arms) - len(after.arms)
        lost, gained = self._per_arm(before.arms), self._per_arm(after.arms)
        status["seen"] += gained - lost
        status["unfitted"] += np.maximum(lost, gained)
        if not self.started:
            status["extra_weight"] += self._extra_weights(after) - self._extra_weights(before)
        due = None if self.due is None else self.due - len(before.arms) - n_withdrawn
        return self._replace(status=status, n_seen=self.n_seen - n_withdrawn, due=due)

    def _per_arm(self, arms: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """(arm,) counts, or sums of the values, without the removed arms."""
        return np.bincount(arms, values, len(self.status))[: len(self.status)]

    def _extra_weights(self, rows: Batch) -> np.ndarray:
        return self._per_arm(rows.arms, np.maximum(rows.weights - 1, 0))

    def caught_up(self, workers: Workers) -> "Learner":
        """After the refresh, or the refit of thin arms, that the rows so far call for."""
        if not self.is_due:
            return self
        is_end_of_start = not self.started and self.start_progress >= self.end_of_start
        if is_end_of_start or self.due is None or self.n_seen >= self.due:
            return self.refreshed(workers)
        doubled = self.status["is_thin"] & (rows_until_doubled(self.status) <= 0)
        return self._refitted_alone(np.flatnonzero(doubled).tolist(), workers)

    def refreshed(self, workers: Workers) -> "Learner":
        settings, rows, schema = self.settings, self.history.rows, self.schema
        if schema is None or not self.history.n_rows:
            raise InputError("there are no rows to refresh on; call fit or partial_fit first")
        reward_model = self._bounded(refit_all(self._refit(workers, self._is_catalogue)))
        feel_good = settings.feel_good
        return self._replace(
            schema=schema.keeping_levels_in(rows.contexts) if settings.window else schema,
            status=self._fitted_status(reward_model, slice(None)),
            n_refits=self.n_refits + 1,
            salt=refresh_salt(self.seed, self.arm_list.arms, self.n_refits, self.n_seen, rows),
            has_exact_cuts=False,
            started=self.started or self.start_progress >= self.end_of_start,
            due=next_refresh(settings.refresh, settings.window, self.n_seen),
            reward_model=reward_model,
            optimism=Optimism.of(feel_good, reward_model, rows) if feel_good and feel_good.optimism else None,
        )

    def detached(self) -> "Learner":
        """For a refit in another thread. That needs no levels, and rows that arrive meanwhile add to them."""
        schema = self.schema
        return self._replace(schema=schema and replace(schema, levels=tuple({} for _ in schema.levels)))

    def with_posterior_of(self, fitted: "Learner", forget_levels: bool) -> "Learner":
        """``fitted`` has the same arms, has counted the same revisions, and lacks the latest rows."""
        status, schema, optimism = fitted.status.copy(), self.schema, fitted.optimism
        arrived = self.status["seen"] - status["seen"]
        status["seen"] += arrived
        status["unfitted"] += arrived
        status["extra_weight"] = self.status["extra_weight"]
        n_arrived = int(arrived.sum()) if self.arm_features is None else self.n_seen - fitted.n_seen
        latest = self.history.rows.contexts[max(self.history.n_rows - n_arrived, 0) :]
        if optimism and self.settings.feel_good and fitted.reward_model and len(latest):
            optimism = optimism.after(self.settings.feel_good, fitted.reward_model, latest)
        if forget_levels and schema and any(schema.levels):
            contexts = np.concatenate([fitted.history.rows.contexts, self.history.rows.contexts])
            schema = schema.keeping_levels_in(contexts)
        return fitted._replace(
            schema=schema,
            history=self.history,
            n_seen=self.n_seen,
            n_calls=self.n_calls,
            status=status,
            optimism=optimism,
        )

    def with_arm(self, arm: Hashable, features: ArmFeatures | None = None) -> "Learner":
        """``features`` has its one row. With them, an arm that comes back gets its rows back."""
        old = self.arm_list
        arm_list = ArmList((*old.arms, arm), tuple(other for other in old.removed if other != arm))
        status = np.concatenate([self.status, fresh_status(1)])
        added = self._replace(arm_list=arm_list, status=status)
        if features is not None and self.arm_features is not None:
            positions = np.array([arm_list.known_position[other] for other in old.known], np.int64)
            values = np.empty((len(arm_list.known), self.n_arm_columns))
            values[positions] = self.arm_features.values
            values[len(old.arms)] = features.values[0]
            added = added._replace(
                history=self.history.renumbered(positions), arm_features=features._replace(values=values)
            )
            status["seen"][-1] = status["unfitted"][-1] = added.stored_rows[-1]
        if self.reward_model is None:
            return added
        status["is_thin"][-1] = True
        refit = added._refit(Workers(), self.reward_model.pools_arms)
        added = added._replace(reward_model=refit.with_arm(self.reward_model), n_refits=self.n_refits + 1)
        return added._refitted_alone([len(old.arms)], Workers()) if status["seen"][-1] else added

    def without_arm(self, arm: int) -> "Learner":
        """With features its rows stay, to teach about arms like it."""
        arms, features = self.arm_list.arms, self.arm_features
        left = self._replace(
            arm_list=ArmList(arms[:arm] + arms[arm + 1 :], (*self.arm_list.removed, arms[arm])),
            status=status_without(self.status, arm),
            reward_model=self.reward_model and self.reward_model.without_arm(arm),
        )
        if features is None:
            n_seen = self.n_seen if self.started else self.n_seen - int(self.status["seen"][arm])
            return left._replace(history=self.history.without_arm(arm), n_seen=n_seen)
        order = np.append(np.delete(np.arange(len(features.values)), arm), arm)
        return left._replace(
            history=self.history.renumbered(np.argsort(order)),
            arm_features=features._replace(values=features.values[order]),
        )

    def with_donors(self, donors: dict[int, int], workers: Workers) -> "Learner":
        status = self.status.copy()
        status["donor"][list(donors)] = list(donors.values())
        warmed = self._replace(status=status)
        return warmed._refitted_alone(list(donors), workers) if self.reward_model and donors else warmed

    @property
    def stored_rows(self) -> np.ndarray:
        """(arm,) counts."""
        return self._per_arm(self.history.rows.arms)

    @property
    def cold(self) -> np.ndarray:
        return (self.status["seen"] == 0) & (self.status["donor"] == NO_DONOR)

    def _refit(self, workers: Workers, pools_arms: bool) -> Refit[Any]:
        """A model of the other kind cannot go on."""
        assert self.schema is not None
        kind: type[Refit[Any]] = CatalogueRefit if pools_arms else ArmRefit
        return kind(
            self.settings,
            self.history.rows,
            self.schema.categorical,
            self.status,
            self.arm_features,
            self.reward_model if self.reward_model and self.reward_model.pools_arms == pools_arms else None,
            (self.seed, self.n_refits),
            workers,
            self.factors,
        )

    def _refitted_alone(self, arms: list[int], workers: Workers) -> "Learner":
        assert self.reward_model is not None
        if not self.reward_model.has_signal:  # the others were fitted on a made-up scale
            return self.refreshed(workers)
        if self._has_unfitted_period():  # its level would be taken for these arms'
            return self.refreshed(workers)
        reward_model = refit_alone(
            self._refit(workers, self.reward_model.pools_arms), self.reward_model, arms
        )
        return self._replace(
            reward_model=self._bounded(reward_model),
            status=self._fitted_status(reward_model, arms),
            n_refits=self.n_refits + 1,
        )

    def _bounded(self, reward_model: RewardModel) -> RewardModel:
        return replace(reward_model, bounds=Bounds.of(self.history.rows.rewards, self.minimise))

    def _has_unfitted_period(self) -> bool:
        assert self.reward_model is not None
        contexts = self.history.rows.contexts
        return any(
            levels.is_walk and not np.isin(contexts[:, levels.column], levels.keys).all()
            for levels in self.reward_model.models[0].levels
        )

    def _fitted_status(self, reward_model: RewardModel, arms: list[int] | slice) -> np.ndarray:
        status = self.status.copy()
        counts = self.stored_rows
        few = min(FEW_ROWS, max(self.settings.initial_pulls, 1))
        # However many arms a catalogue has, one of them may take all the traffic before the next refresh.
        n_sharing = min(len(status), FEW_ARMS) if reward_model.pools_arms else len(status)
        thin = counts < max(few, _THIN * self.history.n_rows / max(n_sharing, 1))
        status["fitted"][arms], status["unfitted"][arms] = counts[arms], 0
        status["learned"][arms] = (status["seen"] + status["extra_weight"])[arms]
        status["is_thin"][arms] = thin[arms]
        rows = self.history.rows
        if (hurdle := reward_model.hurdle) is None:
            is_success = rows.rewards > rows.rewards.min(initial=np.inf)
        else:  # a removed arm's rows are not counted
            is_success = rows.rewards != hurdle.point_mass.take(rows.arms, mode="clip")
        status["successes"][arms] = self._per_arm(rows.arms, rows.weights * is_success)[arms]
        return status
