"""What every baseline shares: MABWiser's calls, the round-robin start and the refit schedule."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mabwiser_bart.bandit.inputs import as_vector, checked_rewards
from mabwiser_bart.bandit.settings import next_refresh
from mabwiser_bart.baselines.features import OrdinalFeatures, StandardFeatures
from mabwiser_bart.contexts.schema import Schema
from mabwiser_bart.contexts.table import ContextTable, as_table
from mabwiser_bart.errors import InputError

Contexts: TypeAlias = pd.DataFrame | ArrayLike
FeaturesByArm: TypeAlias = pd.DataFrame | Mapping[Any, Mapping[Any, Hashable]]
INITIAL_PULLS = 5


class Policy(Protocol):
    def predict(self, contexts: Contexts, /) -> Any:
        """An arm for one row, a list of arms for several."""

    def partial_fit(self, decisions: ArrayLike, rewards: ArrayLike, contexts: Contexts, /) -> object: ...


def with_capacity(array: np.ndarray, n_rows: int) -> np.ndarray:
    """The array, or a copy with space for twice `n_rows` if it is too short for them."""
    if n_rows <= len(array):
        return array
    grown = np.empty((2 * n_rows, *array.shape[1:]), dtype=array.dtype)
    grown[: len(array)] = array
    return grown


class Rival(ABC):
    """Refitted on all rows whenever ceil(8 ln rows) rises, and updated row by row in between."""

    feature_type: ClassVar[type[OrdinalFeatures]] = StandardFeatures

    def __init__(self, arms: Sequence[Hashable], seed: int) -> None:
        self.arms = list(arms)
        self._index_of_arm = {arm: index for index, arm in enumerate(self.arms)}
        if not self.arms or len(self._index_of_arm) < len(self.arms):
            raise InputError(f"arms must be a list of distinct values, not {self.arms!r}")
        self._rng = np.random.default_rng(seed)
        self._turn = 0
        self._first_fit = INITIAL_PULLS * len(self.arms)
        self._start_over()

    def fit(self, decisions: ArrayLike, rewards: ArrayLike, contexts: Contexts) -> None:
        """Forget all earlier rows and learn from these."""
        rows = self._checked(decisions, rewards, contexts, None)
        self._start_over()
        self._learn(*rows)

    def partial_fit(self, decisions: ArrayLike, rewards: ArrayLike, contexts: Contexts) -> None:
        """Learn from more rows. It needs no `fit` first."""
        self._learn(*self._checked(decisions, rewards, contexts, self._schema))

    def predict(self, contexts: Contexts) -> Any:
        """An arm for one row, a list of arms for several."""
        chosen = [self._best(row) for row in self._scores_of(contexts).tolist()]
        return chosen if len(chosen) > 1 else chosen[0]

    def predict_expectations(self, contexts: Contexts) -> Any:
        """The scores that a decision rests on: a dict by arm for one row, a list of them for several."""
        scores = [dict(zip(self.arms, row, strict=True)) for row in self._scores_of(contexts).tolist()]
        return scores if len(scores) > 1 else scores[0]

    @abstractmethod
    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        """Learn from all rows so far; `arms` holds indices."""

    @abstractmethod
    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        """Learn from new rows, cheaply."""

    @abstractmethod
    def _scores(self, features: np.ndarray) -> np.ndarray:
        """Of shape (row, arm); the highest is played."""

    def _best(self, scores: list[float]) -> Any:
        top = max(scores)
        tied = [arm for arm, score in zip(self.arms, scores, strict=True) if score == top]
        return tied[self._rng.integers(len(tied))] if len(tied) > 1 else tied[0]

    def _start_over(self) -> None:
        self._schema: Schema | None = None
        self._features = self.feature_type()
        self._history = np.empty((0, 0))  # arm, reward, then the coded context
        self._n_rows = 0
        self._next_refit: int | None = None

    @property
    def _is_fitted(self) -> bool:
        return self._next_refit is not None

    def _checked(
        self, decisions: Any, rewards: Any, contexts: Contexts, schema: Schema | None
    ) -> tuple[Schema, np.ndarray, np.ndarray, np.ndarray]:
        try:
            arms = np.array([self._index_of_arm[arm] for arm in decisions], dtype=np.int64)
        except KeyError as error:
            raise InputError(f"decisions holds {error.args[0]!r}, which is not among the arms") from None
        rewards = self._checked_rewards(rewards)
        if rewards.shape != arms.shape:
            raise InputError(f"there are {len(arms)} decisions but {rewards.size} rewards")
        table = self._table(contexts, series_is_column=len(arms) > 1)
        if table.shape[0] != len(arms):
            raise InputError(f"there are {len(arms)} decisions but {table.shape[0]} rows of contexts")
        schema, codes = (schema or Schema.of(table)).learn(table)
        return schema, arms, rewards, codes

    def _table(self, contexts: Contexts, series_is_column: bool) -> ContextTable:
        return as_table(contexts, series_is_column)

    def _checked_rewards(self, rewards: Any) -> np.ndarray:
        return checked_rewards(as_vector("rewards", rewards))

    def _learn(self, schema: Schema, arms: np.ndarray, rewards: np.ndarray, codes: np.ndarray) -> None:
        self._schema = schema
        start, end = self._n_rows, self._n_rows + len(arms)
        self._history = with_capacity(self._history if start else np.empty((0, 2 + codes.shape[1])), end)
        new = self._history[start:end]
        new[:, 0], new[:, 1], new[:, 2:] = arms, rewards, codes
        self._n_rows = end
        if end < self._first_fit:
            return
        if self._next_refit and end < self._next_refit:
            self._update(arms, rewards, self._features.transform(codes))
            return
        rows = self._history[:end]
        self._features.fit(rows[:, 2:], schema.categorical)
        self._refit(rows[:, 0].astype(np.int64), rows[:, 1].copy(), self._features.transform(rows[:, 2:]))
        self._next_refit = next_refresh("log", None, end)

    def _features_of(self, contexts: Contexts) -> np.ndarray:
        assert self._schema is not None
        table = self._table(contexts, series_is_column=len(self._schema.kinds) == 1)
        return self._features.transform(self._schema.encode(table))

    def _scores_of(self, contexts: Contexts) -> np.ndarray:
        if self._is_fitted:
            return self._scores(self._features_of(contexts))
        turns = (self._turn + np.arange(as_table(contexts).shape[0])) % len(self.arms)
        self._turn += len(turns)
        return (turns[:, None] == np.arange(len(self.arms))).astype(float)

    def _fit_reward_scale(self, rewards: np.ndarray) -> None:
        """Models that see standardised rewards can share one grid of settings for clicks and for revenue."""
        self._centre, self._unit = float(rewards.mean()), float(rewards.std()) or 1.0

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return (rewards - self._centre) / self._unit


class GaussianRival(Rival):
    """A policy that holds a normal belief about each arm's expected reward, and plays a draw from it."""

    def belief(self, contexts: Contexts) -> tuple[np.ndarray, np.ndarray] | None:
        """Mean and standard deviation, each of shape (row, arm); None during the round-robin start."""
        return self._moments(self._features_of(contexts)) if self._is_fitted else None

    @abstractmethod
    def _moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation, each of shape (row, arm)."""

    def _scores(self, features: np.ndarray) -> np.ndarray:
        mean, spread = self._moments(features)
        return mean + spread * self._rng.standard_normal(mean.shape)
