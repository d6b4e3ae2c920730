"""Policies under costs and limits, as if the log's rows were one call. Tables are (row, the log's arm)."""

import copy

import numpy as np

from mabwiser_bart.bandit.deciding.constrained.conflicts import require_no_conflict
from mabwiser_bart.bandit.deciding.constrained.limits import Limits, limits_of, reward_values
from mabwiser_bart.bandit.deciding.constrained.projection import best_within, projected
from mabwiser_bart.bandit.deciding.constraints import Constraints, limits_choices
from mabwiser_bart.ope.log import Log, offered

# Log odds of the arms that a policy does not ask for: they get only what a limit turns away.
_FALLBACK, _LAST_RESORT = -40.0, -80.0


def limits_on(log: Log, constraints: Constraints, allowed: np.ndarray | None = None) -> Limits:
    if log.positions is not None:
        raise ValueError("constraints do not apply to a log of slates")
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
