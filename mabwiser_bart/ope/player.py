"""Any policy behind the two calls that a replay needs."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from mabwiser.mab import MAB as StockMAB

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines.columns import as_rows
from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.baselines.rival import INITIAL_PULLS

Rows: TypeAlias = pd.DataFrame | np.ndarray


def player_of(policy: Any, arms: Sequence[Any]) -> "Player":
    """Wrap a policy, which then learns in place, for a log that has these arms."""
    if not all(hasattr(policy, name) for name in ("arms", "predict", "partial_fit")):
        raise TypeError(f"a policy needs arms, predict and partial_fit, as a MAB has; {policy!r} does not")
    if isinstance(getattr(policy, "neighborhood_policy", None), BARTForest):
        return ForestPlayer(policy, arms)
    return StockPlayer(policy, arms) if isinstance(policy, StockMAB) else Player(policy, arms)


class Player:
    """A policy that shows only its choice, which then has probability 1."""

    is_waiting = False  # for its first rows, before which it cannot decide

    def __init__(self, policy: Any, arms: Sequence[Any]) -> None:
        self.policy = policy
        self._arms = np.array(arms, dtype=object)
        self._index_of_arm = {arm: index for index, arm in enumerate(arms)}
        if strangers := [arm for arm in policy.arms if arm not in self._index_of_arm]:
            raise ValueError(
                f"the policy has the arm {strangers[0]!r}, about which the log says nothing; "
                f"the log's arms are {list(arms)[:20]}"
            )

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        """The contexts in the form that this policy takes. Slices of it go to the other calls."""
        if contexts.columns.empty:
            return np.zeros((len(contexts), 1))
        is_named = not isinstance(contexts.columns, pd.RangeIndex)
        return contexts if is_named and not one_by_one else as_rows(contexts)

    def steady_rows(self) -> int | None:
        """How many more rows it must learn before its probabilities change; None if they never do."""
        return 1

    def probabilities(self, rows: Rows) -> np.ndarray:
        """Of shape (row, the log's arm)."""
        chosen = self.policy.predict(rows)
        table = np.zeros((len(rows), len(self._arms)))
        table[np.arange(len(rows)), self._indices(chosen if isinstance(chosen, list) else [chosen])] = 1
        return table

    def learn(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        self.policy.partial_fit(self._arms[arm_indices], rewards, rows)

    def importances(self) -> pd.Series:
        """Each context column's importance to the policy, if that can tell."""
        return pd.Series(dtype=float)

    def _indices(self, arms: Any) -> list[int]:
        return [self._index_of_arm[arm] for arm in arms]


class ForestPlayer(Player):
    """BFTS, which knows its probabilities and when they will change."""

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        return super().rows(contexts, one_by_one=False)  # only a frame keeps names and categories

    def steady_rows(self) -> int | None:
        return self.policy.rows_until_refresh

    def probabilities(self, rows: Rows) -> np.ndarray:
        own = self.policy.predict_proba(rows)
        table = np.zeros((len(rows), len(self._arms)))
        table[:, self._indices(own.columns)] = own.to_numpy()
        return table

    def importances(self) -> pd.Series:
        try:
            return self.policy.feature_importances().mean(axis=1)
        except ValueError:  # the log was too short for its first fit
            return super().importances()


class StockPlayer(Player):
    """One of MABWiser's own policies. It takes only numbers, and plays at random until it can be fitted."""

    def __init__(self, policy: Any, arms: Sequence[Any]) -> None:
        super().__init__(policy, arms)
        self.is_waiting = not _is_fitted(policy)
        self._first_rows: list[tuple[np.ndarray, np.ndarray, Rows]] = []
        sizes = [getattr(policy.neighborhood_policy, name, 0) for name in ("k", "n_clusters")]
        self._rows_to_fit = max(INITIAL_PULLS * len(policy.arms), *sizes)

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        rows = super().rows(contexts if self.policy.is_contextual else contexts.iloc[:, :0], one_by_one=True)
        if rows.dtype == float and not np.isnan(rows).any():
            return rows
        if not self.is_waiting:
            raise ValueError(
                "this MABWiser policy was fitted on numbers, but the log's contexts hold text or gaps; "
                "encode them as you did for the fit"
            )
        return feature_matrix(rows)

    def probabilities(self, rows: Rows) -> np.ndarray:
        if not self.is_waiting:
            return super().probabilities(rows)
        table = np.zeros((len(rows), len(self._arms)))
        table[:, self._indices(self.policy.arms)] = 1 / len(self.policy.arms)
        return table

    def learn(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        if self.is_waiting:
            self._first_rows.append((arm_indices, rewards, rows))
            if sum(len(part) for part, _, _ in self._first_rows) < self._rows_to_fit:
                return
            arm_indices, rewards, rows = map(np.concatenate, zip(*self._first_rows, strict=True))
            self.is_waiting = False
        self.policy.partial_fit(self._arms[arm_indices], rewards, rows if self.policy.is_contextual else None)


def _is_fitted(mab: Any) -> bool:
    """MABWiser tells this in public only by the error that it raises."""
    try:
        mab.predict()
    except Exception as error:
        return "Call fit" not in str(error)
    return True
