"""Thompson sampling that ignores the context: what a contextual policy has to beat to be worth having."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mabwiser_bart.baselines.rival import GaussianRival
from mabwiser_bart.checks import number
from mabwiser_bart.contexts.table import ContextTable, as_table


class NoContext(GaussianRival):
    """A normal belief about each arm's mean reward. `alpha` scales the draws, in standard errors.

    The arms share one noise, and each starts with one row at the mean of all rewards. An arm's own variance
    would be 0 until its first click or purchase, and it might never be tried again.
    """

    def __init__(self, arms: Sequence[Hashable], seed: int, alpha: float = 0.5) -> None:
        super().__init__(arms, seed)
        self.alpha = number("alpha", alpha, 0, ends="[)")
        self._n_columns = 0  # tells whether a Series is one row or one column

    def _table(self, contexts: Any, series_is_column: bool) -> ContextTable:
        n_rows, self._n_columns = as_table(contexts, series_is_column and self._n_columns <= 1).shape
        return as_table(np.zeros((n_rows, 1)))

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._fit_reward_scale(rewards)
        self._counts, self._sums = np.ones(len(self.arms)), np.zeros(len(self.arms))
        self._update(arms, rewards, features)

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._counts += np.bincount(arms, minlength=len(self.arms))
        self._sums += np.bincount(arms, self._standardised(rewards), len(self.arms))

    def _moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self._centre + self._unit * self._sums / self._counts
        spread = self._unit * self.alpha / np.sqrt(self._counts)
        return np.tile(mean, (len(features), 1)), np.tile(spread, (len(features), 1))
