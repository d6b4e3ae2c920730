"""Policies that learn nothing from the log: a fitted one, an arm per row, chances, or a function."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.deciding.constraints import Constraints
from mabwiser_bart.copies import exact_copy
from mabwiser_bart.ope.estimating.constrained import best_for, limits_on
from mabwiser_bart.ope.estimating.player import Decisions, ForestPlayer
from mabwiser_bart.ope.log import Log
from mabwiser_bart.phrases import listed

_ROUNDING = 1e-3  # of a row's chances, as after a file


class OwnReading(NamedTuple):
    """A saved model, with the log's rows as that model reads them."""

    policy: Any
    contexts: pd.DataFrame
    rewards: np.ndarray


def is_fitted_policy(given: Any) -> bool:
    return isinstance(given, OwnReading) or (
        hasattr(given, "predict") and not isinstance(given, pd.DataFrame)
    )


def as_read_by(given: Any, log: Log) -> tuple[Any, Log]:
    if not isinstance(given, OwnReading):
        return given, log
    read = copy.copy(log)
    read.contexts, read.rewards = given.contexts, given.rewards
    return given.policy, read


class Frozen:
    """A fitted policy at the log's rows."""

    def __init__(self, given: Any, log: Log, seed: int) -> None:
        policy, self._log = as_read_by(given, log)
        self._decisions = Decisions(self._log, exact_copy(policy), seed, one_by_one=False)
        self._rows = np.arange(len(log))

    def probabilities(self, constraints: Constraints | None) -> np.ndarray:
        """Only BFTS explores under constraints. Another policy follows its expected rewards."""
        decisions = self._decisions
        if constraints is None:
            return decisions.probabilities(self._rows)
        if isinstance(decisions.player, ForestPlayer):
            decisions.player.constraints = constraints
            return decisions.probabilities(self._rows)
        return best_for(self.means(), limits_on(self._log, constraints, decisions.playable()), self._rows)

    def can_rank(self) -> bool:
        """Whether it has expected rewards for every arm of the log."""
        policy = self._decisions.player.policy
        is_forest = isinstance(self._decisions.player, ForestPlayer)
        return is_forest and len(policy.arms) == len(self._log.arms)

    def means(self) -> np.ndarray:
        return self._decisions.means(self._rows)


def stated_probabilities(label: str, given: Any, log: Log) -> np.ndarray:
    """(row, arm) from an arm per row or a table of chances, or from a function that gives one of those."""
    given = given(log.contexts.copy()) if callable(given) else given
    if isinstance(given, str) or not hasattr(given, "__len__") or isinstance(given, dict | set):
        raise TypeError(
            f"the frozen policy {label!r} must be a fitted policy, an arm per row, a table of chances, or a "
            f"function of the contexts that returns one of the last two; not a {type(given).__name__}"
        )
    if len(given) != len(log):
        raise ValueError(f"the frozen policy {label!r} has {len(given):,} rows, and the log has {len(log):,}")
    if hasattr(given, "columns"):
        table = np.zeros((len(log), len(log.arms)))
        table[:, _positions(label, list(given.columns), log)] = _chances(label, given.to_numpy())
    elif np.ndim(given) == 2 and not (isinstance(given, list) and given[0] in _tuples(log)):
        table = _chances(label, given)
        if table.shape[1] != len(log.arms):
            raise ValueError(f"the frozen policy {label!r} needs a column for each of {listed(log.arms)}")
    else:
        table = np.zeros((len(log), len(log.arms)))
        table[np.arange(len(log)), _positions(label, list(given), log)] = 1
    totals = table.sum(axis=1, keepdims=True)
    if not (is_sound := (np.abs(totals[:, 0] - 1) <= _ROUNDING) & (table >= 0).all(axis=1)).all():
        raise ValueError(
            f"row {is_sound.argmin()} of the frozen policy {label!r} must hold chances that add up to 1"
        )
    return table / totals


def _tuples(log: Log) -> list[Any]:
    return [arm for arm in log.arms if isinstance(arm, tuple)]


def _chances(label: str, table: Any) -> np.ndarray:
    try:
        return np.array(table, float)
    except (TypeError, ValueError):
        raise TypeError(f"the table of the frozen policy {label!r} must hold chances, one per arm") from None


def _positions(label: str, arms: list[Any], log: Log) -> list[int]:
    place = {arm: at for at, arm in enumerate(log.arms)}
    for arm in arms:
        if arm not in place:
            raise ValueError(
                f"the frozen policy {label!r} has the arm {arm!r}; the log's arms are {listed(log.arms)}"
            )
    return [place[arm] for arm in arms]
