"""Policies that learn nothing from the log, and the costs and limits that any policy is held to.

The limits are those of one call on all the log's rows. Tables have the shape (row, the log's arm).
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bandit.deciding.constrained.conflicts import require_no_conflict
from ..bandit.deciding.constrained.limits import Limits, limits_of, reward_values
from ..bandit.deciding.constrained.projection import best_within, projected
from ..bandit.deciding.constraints import Constraints, limits_choices
from ..display.phrases import listed
from ..errors import InputError
from ..files.copies import exact_copy
from .log import Log, offered
from .player import Decisions, ForestPlayer

# Log odds of the arms that a policy does not ask for: they get only what a limit turns away.
_FALLBACK, _LAST_RESORT = -40.0, -80.0
_ROUNDING = 1e-3  # of a row's chances, as after a file


def limits_on(log: Log, constraints: Constraints, allowed: np.ndarray | None = None) -> Limits:
    if log.positions is not None:
        raise InputError("constraints do not apply to a log of slates")
    limits = limits_of(constraints, log.arms, offered(log) if allowed is None else allowed)
    require_no_conflict(limits)
    return limits


def net_of_costs(log: Log, constraints: Constraints | None, minimise: bool = False) -> Log:
    """The log with what each row was worth in the end. If its rewards are costs, the arms' costs add."""
    if constraints is None or not (constraints.costs or constraints.reward_value != 1):
        return log
    net, values = copy.copy(log), reward_values(constraints, log.arms)
    costs = np.array([constraints.costs.get(arm, 0.0) for arm in log.arms])[log.arm_indices]
    net.gross_rewards = log.rewards
    net.rewards = values[log.arm_indices] * log.rewards + (costs if minimise else -costs)
    net.reward_name = name = "total cost" if minimise else "net value"
    times = "the arm's value times " if np.ptp(values) else f"{values[0]:,.10g} times " * bool(values[0] != 1)
    meaning = times + repr("reward" if log.reward_name is None else str(log.reward_name))
    meaning += f", {'plus' if minimise else 'less'} what the arm costs" * bool(constraints.costs)
    net.notes = [f"The {name!r} is {meaning}.", *log.notes]
    return net


def best_for(means: np.ndarray, limits: Limits, rows: np.ndarray) -> np.ndarray:
    """For some of the rows, which get their share of each limit."""
    part = limits.of_part(rows)
    return part.with_lottery(best_within(means, part).chances)


class Trimmer:
    """Keeps a policy that only names its arms to those on offer, and to the limits."""

    def __init__(self, log: Log, constraints: Constraints | None, control: int | None) -> None:
        self._log, self._control = log, control
        limits = None if constraints is None else limits_on(log, constraints)
        self._limits = limits if constraints and limits_choices(constraints) else None

    def trimmed(self, table: np.ndarray) -> np.ndarray:
        """Rows that lose their arm get the control, and a limit takes it from rows at random."""
        allowed, control, limits = self._log.allowed, self._control, self._limits
        if allowed is not None and control is not None:
            moved = table * (~allowed & allowed[:, [control]])
            table = table - moved
            table[:, control] += moved.sum(axis=1)
        if limits is None:
            return table
        unasked = np.where(np.arange(table.shape[1]) == control, _FALLBACK, _LAST_RESORT)
        log_odds = np.log(table, out=np.tile(unasked, (len(table), 1)), where=table > 0)
        return limits.with_lottery(projected(log_odds, limits).chances)

    def is_passed_by_log(self) -> bool:
        """Whether what was done took more of a capacity or the budget than there is."""
        counts = np.bincount(self._log.arm_indices, minlength=len(self._log.arms))
        return any(
            each.use @ counts > each.most + 1e-9 for each in (self._limits.shared if self._limits else ())
        )

    def single_arm(self, arm: int) -> np.ndarray | None:
        """None if every row can have it. The control stays as it is, since gains are measured from it."""
        has_fallback = self._control is not None and self._log.allowed is not None
        if arm == self._control or not (has_fallback or self._limits):
            return None
        everyone = np.zeros((len(self._log), len(self._log.arms)))
        everyone[:, arm] = 1
        table = self.trimmed(everyone)
        return None if np.allclose(table, everyone) else table


class OwnReading(NamedTuple):
    """A saved model, with the log's rows as that model reads them."""

    policy: Any
    contexts: pd.DataFrame
    rewards: np.ndarray


def is_fitted_policy(given: Any) -> bool:
    can_predict = hasattr(given, "predict") and not isinstance(given, pd.DataFrame)
    return can_predict or isinstance(given, OwnReading)


def as_read_by(given: Any, log: Log) -> tuple[Any, Log]:
    if not isinstance(given, OwnReading):
        return given, log
    read = copy.copy(log)
    read.contexts, read.rewards = given.contexts, given.rewards
    return given.policy, read


def frozen_choices(
    given: Any, log: Log, seed: int, constraints: Constraints | None, wants_means: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """A fitted policy's (row, arm) chances; and its expected rewards, if it is a forest with every arm."""
    policy, log = as_read_by(given, log)
    decisions, rows = Decisions(log, exact_copy(policy), seed, one_by_one=False), np.arange(len(log))
    if isinstance(decisions.player, ForestPlayer):
        decisions.player.constraints = constraints
        can_rank = wants_means and len(policy.arms) == len(log.arms)
        return decisions.probabilities(rows), decisions.means(rows) if can_rank else None
    if constraints is None:
        return decisions.probabilities(rows), None
    # Only BFTS explores under constraints. Another policy follows its expected rewards.
    return best_for(decisions.means(rows), limits_on(log, constraints, decisions.playable()), rows), None


def stated_probabilities(label: str, given: Any, log: Log) -> np.ndarray:
    """(row, arm) from an arm per row or a table of chances, or from a function that gives one of those."""
    given = given(log.contexts.copy()) if callable(given) else given
    if isinstance(given, str) or not hasattr(given, "__len__") or isinstance(given, dict | set):
        raise TypeError(
            f"the frozen policy {label!r} must be a fitted policy, an arm per row, a table of chances, or a "
            f"function of the contexts that returns one of the last two; not a {type(given).__name__}"
        )
    if len(given) != len(log):
        raise InputError(f"the frozen policy {label!r} has {len(given):,} rows, and the log has {len(log):,}")
    tuple_arms = [arm for arm in log.arms if isinstance(arm, tuple)]
    if hasattr(given, "columns"):
        table = np.zeros((len(log), len(log.arms)))
        table[:, _positions(label, list(given.columns), log)] = _chances(label, given.to_numpy())
    elif np.ndim(given) == 2 and not (isinstance(given, list) and given[0] in tuple_arms):
        table = _chances(label, given)
        if table.shape[1] != len(log.arms):
            raise InputError(f"the frozen policy {label!r} needs a column for each of {listed(log.arms)}")
    else:
        table = np.zeros((len(log), len(log.arms)))
        table[np.arange(len(log)), _positions(label, list(given), log)] = 1
    totals = table.sum(axis=1, keepdims=True)
    if not (is_sound := (np.abs(totals[:, 0] - 1) <= _ROUNDING) & (table >= 0).all(axis=1)).all():
        raise InputError(
            f"row {is_sound.argmin()} of the frozen policy {label!r} must hold chances that add up to 1"
        )
    return table / totals


def _chances(label: str, table: Any) -> np.ndarray:
    try:
        return np.array(table, float)
    except (TypeError, ValueError):
        raise TypeError(f"the table of the frozen policy {label!r} must hold chances, one per arm") from None


def _positions(label: str, arms: list[Any], log: Log) -> list[int]:
    place = {arm: at for at, arm in enumerate(log.arms)}
    for arm in arms:
        if arm not in place:
            raise InputError(
                f"the frozen policy {label!r} has the arm {arm!r}; the log's arms are {listed(log.arms)}"
            )
    return [place[arm] for arm in arms]
