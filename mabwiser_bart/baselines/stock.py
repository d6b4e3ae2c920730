"""Any of MABWiser's own policies, made ready for raw tables and a cold start."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from mabwiser.mab import MAB, LearningPolicyType, NeighborhoodPolicyType

from mabwiser_bart.baselines.rival import Contexts, Rival


class MABWiserPolicy(Rival):
    """MABWiser's stock ``MAB``, given the same help as the named baselines.

    It starts with five pulls an arm, sees an intercept, standardised numbers and one-hot categories, and is
    refitted on all rows whenever ceil(8 ln rows) rises.

    Parameters
    ----------
    arms : sequence
        The arms.
    seed : int
        Seed of its decisions.
    learning_policy, neighborhood_policy
        As for ``mabwiser.mab.MAB``.
    """

    def __init__(
        self,
        arms: Sequence[Hashable],
        seed: int,
        learning_policy: LearningPolicyType,
        neighborhood_policy: NeighborhoodPolicyType | None = None,
    ) -> None:
        super().__init__(arms, seed)
        # A copy, because TreeBandit writes the seed into its parameters.
        self._mab = MAB(list(self.arms), learning_policy, deepcopy(neighborhood_policy), seed=int(seed))
        # KNearest fails on fewer rows than it has neighbours.
        self._first_fit = max(self._first_fit, getattr(neighborhood_policy, "k", 0))

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._mab.fit(
            [self.arms[arm] for arm in arms], rewards, features if self._mab.is_contextual else None
        )

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._mab.partial_fit(
            [self.arms[arm] for arm in arms], rewards, features if self._mab.is_contextual else None
        )

    def _scores(self, features: np.ndarray) -> np.ndarray:
        scores = self._mab.predict_expectations(features)
        table = np.array(
            [list(row.values()) for row in (scores if len(features) > 1 else [scores])], dtype=float
        )
        return np.nan_to_num(table)  # a row with no neighbours has no scores: all arms tie

    def predict(self, contexts: Contexts) -> Any:
        """An arm for one row, a list of arms for several."""
        # Some policies explore in `predict` alone, so the best of `predict_expectations` would not be theirs.
        if not self._is_fitted:
            return super().predict(contexts)
        return self._mab.predict(self._features_of(contexts))
