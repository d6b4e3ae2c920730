"""A holdout that a user made by offering some rows the control alone."""

import copy
from typing import NamedTuple

import numpy as np

from mabwiser_bart.ope.design.dependence import BEYOND_CHANCE, Assignment
from mabwiser_bart.ope.log import Log, screening_of

_ENOUGH = 0.05  # of the other rows: an effective size at which the control's own chances can speak for it


class ForcedHoldout(NamedTuple):
    rows: np.ndarray | None  # (row,) which are held out, if they can be taken for a lottery
    finding: str | None = None


def forced_holdout(log: Log, control: int | None) -> ForcedHoldout:
    """Such rows may also be people who could not be treated, so they serve only as a last resort."""
    if control is None or log.allowed is None:
        return ForcedHoldout(None)
    is_held = log.allowed[:, control] & (log.allowed.sum(axis=1) == 1)
    if not is_held.any() or is_held.all() or _is_explored(log, control, ~is_held):
        return ForcedHoldout(None)
    rows = f"the {is_held.sum():,} rows that were offered only {log.arms[control]!r}"
    lottery = Assignment(is_held * 1, _chances(is_held), screening_of(log).clusters)
    uneven = [name for name, column in log.contexts.items() if lottery.chance_of(column) < BEYOND_CHANCE]
    if uneven:
        return ForcedHoldout(None, f"This does not take {rows} for a holdout: they differ in {uneven[0]!r}.")
    if not lottery.is_sorted_by_arm and lottery.drifts():
        return ForcedHoldout(None, f"This does not take {rows} for a holdout: their share changes over time.")
    return ForcedHoldout(is_held, f"This takes {rows} for a holdout, and is wrong unless chance picked them.")


def as_lottery(log: Log, is_held: np.ndarray) -> Log:
    """With each row's chance of being in its group as its propensity."""
    drawn = copy.copy(log)
    drawn.propensities = _chances(is_held)
    return drawn


def _chances(is_held: np.ndarray) -> np.ndarray:
    return np.where(is_held, is_held.mean(), 1 - is_held.mean())


def _is_explored(log: Log, control: int, is_free: np.ndarray) -> bool:
    """Whether the control's weights on the other rows stand for nearly all of them, and are even enough."""
    assert log.allowed is not None
    weights, n_free = 1 / log.propensities[is_free & (log.arm_indices == control)], is_free.sum()
    squares = weights @ weights
    is_whole = log.allowed[is_free, control].all() and weights.sum() > n_free - 4 * np.sqrt(squares)
    return bool(is_whole and len(weights) and weights.sum() ** 2 / squares >= _ENOUGH * n_free)
