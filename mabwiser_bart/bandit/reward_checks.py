"""Warnings about rewards that are valid, and yet may not be what the caller meant."""

import warnings

import numpy as np

from ..phrases import rough

OUTWEIGHS = (
    "outweighs all other rewards together, so it may decide which arm looks best; if it is a placeholder or "
    "a mistake, drop or correct it"
)

_STANDARD_ERRORS = 3.0
_FEWEST_OTHERS = 20  # rows off the median, without which the standard error is itself too unsure
_OTHER_UNIT, _SURE_SHIFT = 8, 5  # a factor between typical sizes, and its standard errors
_FEWEST_SIZES, _MOST_SIZES = 5, 5000


def changed_unit(earlier: np.ndarray, new: np.ndarray) -> str | None:
    """In words, if the rewards other than 0 have another size. How often they are 0 says nothing of it."""
    before, now = (np.log(np.abs(each[each != 0][-_MOST_SIZES:])) for each in (earlier, new))
    if len(before) < _FEWEST_SIZES or not len(now):
        return None
    shift, spread = abs(np.median(now) - np.median(before)), max(before.std(), now.std())
    is_sure = shift > _SURE_SHIFT * spread * np.sqrt(1 / len(before) + 1 / len(now))
    were_clicks = (
        len(before) >= _FEWEST_OTHERS and not before.any() and np.count_nonzero(now) >= _FEWEST_SIZES
    )
    if (is_sure and shift >= np.log(_OTHER_UNIT) and 2 * len(now) > _FEWEST_SIZES) or (were_clicks and shift):
        return f"is now about {rough(np.exp(np.median(now)))}, and was {rough(np.exp(np.median(before)))}"
    return None


def dominant_reward(rewards: np.ndarray, weights: np.ndarray | None = None) -> float | None:
    """The reward of which one row moves the mean by several of the other rows' standard errors, if any.

    It may recur, as a placeholder does, but not so often that it is one of a few usual outcomes.
    """
    if len(rewards) <= _FEWEST_OTHERS:
        return None
    distances = np.abs(rewards - np.median(rewards))
    farthest = int(np.argmax(distances))
    is_other = rewards != rewards[farthest]
    if np.count_nonzero(distances[is_other]) < _FEWEST_OTHERS:
        return None
    shifts = distances[is_other] / distances[farthest]
    relative_weights = 1.0 if weights is None else weights[is_other] / weights[farthest]
    if _STANDARD_ERRORS * max(np.linalg.norm(shifts), np.linalg.norm(shifts * relative_weights)) >= 1:
        return None
    is_rare = np.count_nonzero(~is_other) < len(np.unique(rewards[is_other]))
    return float(rewards[farthest]) if is_rare else None


def _warn_of(reward: float, rewards: np.ndarray) -> None:
    rows = np.flatnonzero(rewards == reward)
    recurs = f" and on {len(rows) - 1:,} more" if len(rows) > 1 else ""
    warnings.warn(f"rewards has {reward:g} at row {rows[0]}{recurs}, which {OUTWEIGHS}", stacklevel=6)


class RewardWatch:
    """Looks through the stored rewards only when a call sets a new extreme, which is seldom."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf

    def is_new_extreme(self, rewards: np.ndarray) -> bool:
        values = rewards.tolist()  # for one row, quicker than numpy
        return bool(values) and (min(values) < self._low or max(values) > self._high)

    def check(self, stored: np.ndarray, weights: np.ndarray, given: np.ndarray) -> None:
        """``stored`` already includes the ``given`` rewards."""
        if (reward := dominant_reward(stored, weights)) is not None and reward in given:
            _warn_of(reward, given)
        usual = stored if reward is None else stored[stored != reward]  # or it would hide the next one
        if len(usual):
            margin = np.ptp(usual) / 2  # a reward within this cannot dominate
            self._low, self._high = float(usual.min() - margin), float(usual.max() + margin)


def warn_of_unnegated_costs(earlier: np.ndarray, new: np.ndarray) -> None:
    if new.any() and new.min() >= 0 and earlier.any() and earlier.max() <= 0:
        warnings.warn(
            "this bandit was fitted with --minimise, so its rewards are negated costs, but these are "
            "positive; pass -cost",
            stacklevel=5,
        )
