"""MABWiser's KNearest and TreeBandit, without its copy of the whole model on every call."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from mabwiser_bart.baselines.features import OrdinalFeatures
from mabwiser_bart.baselines.rival import Rival, with_capacity
from mabwiser_bart.checks import number, whole_number
from mabwiser_bart.errors import InputError


class _Neighborhood(Rival):
    """UCB1 with this `alpha` among similar rows, or Thompson sampling on 0/1 rewards if it is None."""

    def __init__(self, arms: Sequence[Hashable], seed: int, alpha: float | None) -> None:
        super().__init__(arms, seed)
        self.alpha = None if alpha is None else number("alpha", alpha, 0, ends="[)")

    def _checked_rewards(self, rewards: Any) -> np.ndarray:
        rewards = super()._checked_rewards(rewards)
        if self.alpha is None and (rewards * (1 - rewards)).any():
            raise InputError(
                "alpha=None is Thompson sampling, which needs rewards of 0 or 1; give alpha a number"
            )
        return rewards

    def _local_scores(self, counts: np.ndarray, sums: np.ndarray, total: np.ndarray | int) -> np.ndarray:
        if self.alpha is None:
            return self._rng.beta(1 + sums, 1 + counts - sums)
        pulls = np.maximum(counts, 1)
        bonus = self.alpha * np.sqrt(2 * np.log(np.maximum(total, 1)) / pulls)
        return np.where(counts > 0, sums / pulls + bonus, 0.0)


class KNearest(_Neighborhood):
    """Decides from the `k` nearest rows, by Euclidean distance."""

    def __init__(self, arms: Sequence[Hashable], seed: int, k: int = 50, alpha: float | None = 1.0) -> None:
        super().__init__(arms, seed, alpha)
        self.k = whole_number("k", k, 1)

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._points = features.astype(np.float32)
        self._half_norms = 0.5 * (self._points**2).sum(axis=1)

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        new = slice(self._n_rows - len(arms), self._n_rows)
        self._points = with_capacity(self._points, new.stop)
        self._half_norms = with_capacity(self._half_norms, new.stop)
        self._points[new] = features
        self._half_norms[new] = 0.5 * (features**2).sum(axis=1)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        n_rows, k = self._n_rows, min(self.k, self._n_rows)
        counts, sums = np.empty((2, len(features), len(self.arms)))
        for index, row in enumerate(features.astype(np.float32)):
            distances = self._half_norms[:n_rows] - self._points[:n_rows] @ row  # up to a constant
            nearest = np.argpartition(distances, k - 1)[:k]
            arms = self._history[nearest, 0].astype(int)
            counts[index] = np.bincount(arms, minlength=len(self.arms))
            sums[index] = np.bincount(arms, self._history[nearest, 1], minlength=len(self.arms))
        return self._local_scores(counts, sums, k)


class TreeBandit(_Neighborhood):
    """Decides from the rows in the same leaf, of one regression tree an arm."""

    feature_type = OrdinalFeatures

    def __init__(
        self, arms: Sequence[Hashable], seed: int, min_samples_leaf: int = 20, alpha: float | None = 1.0
    ) -> None:
        super().__init__(arms, seed, alpha)
        self.min_samples_leaf = whole_number("min_samples_leaf", min_samples_leaf, 1)
        self._seed = seed

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._trees = {}
        for arm in np.unique(arms).tolist():
            tree = DecisionTreeRegressor(min_samples_leaf=self.min_samples_leaf, random_state=self._seed)
            self._trees[arm] = tree.fit(features[arms == arm], rewards[arms == arm]).tree_
        n_nodes = max(tree.node_count for tree in self._trees.values())
        self._counts, self._sums = np.zeros((2, len(self.arms), n_nodes))
        self._update(arms, rewards, features)

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        for arm in set(arms.tolist()):
            own = arms == arm
            leaves = self._leaves(arm, features[own])
            np.add.at(self._counts[arm], leaves, 1.0)
            np.add.at(self._sums[arm], leaves, rewards[own])

    def _scores(self, features: np.ndarray) -> np.ndarray:
        arms = np.arange(len(self.arms))
        leaves = np.array([self._leaves(arm, features) for arm in arms.tolist()]).T
        counts = self._counts[arms, leaves]
        return self._local_scores(counts, self._sums[arms, leaves], counts)

    def _leaves(self, arm: int, features: np.ndarray) -> np.ndarray:
        return self._trees[arm].apply(features) if arm in self._trees else np.zeros(len(features), dtype=int)
