"""The range of the rewards. A Normal model knows none, so what users see of it is brought inside."""

from typing import NamedTuple

import numpy as np

_CLEARANCE = 0.1  # in standard deviations, of a mean from a bound, where its interval would be a point
_MARGIN = 1e-6  # of the rewards' width
_NEWTON_STEPS = 10


class Bounds(NamedTuple):
    """Draws are (arm, draw, row), and ``unit`` is one in which their squares do not overflow."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, rewards: np.ndarray, are_costs: bool) -> "Bounds":
        """Clicks lie between 0 and 1, and amounts that start at 0 stay above it. Costs are the negatives."""
        sign = -1 if (rewards < 0).any() or (are_costs and not rewards.any()) else 1
        sizes = sign * rewards
        if not len(sizes) or sizes.min() < 0:
            return cls()
        low, high = (0.0, 1.0) if ((sizes == 0) | (sizes == 1)).all() else (0.0, np.inf)
        if high > 1 and sizes.min() > 0:
            return cls()
        return cls(low, high) if sign > 0 else cls(-high, low)

    def means(self, draws: np.ndarray, unit: float) -> np.ndarray:
        """(arm, row)."""
        means, (arms, rows) = draws.mean(axis=1), self._outside(draws)
        room = np.minimum(
            _CLEARANCE * (draws[arms, :, rows] / unit).std(axis=1) * unit, (self.high - self.low) / 2
        )
        means[arms, rows] = np.clip(means[arms, rows], self.low + room, self.high - room)
        return means

    def draws(self, draws: np.ndarray, unit: float) -> np.ndarray:
        """In place. Cutting them off would move their mean, so they are first shifted the other way."""
        arms, rows = self._outside(draws)
        values, means = draws[arms, :, rows], self.means(draws, unit)[arms, rows]
        inside = values.clip(*self)
        for _ in range(_NEWTON_STEPS):
            is_inside = inside == values
            is_stuck = ~is_inside.any(axis=1)
            step = (means - inside.mean(axis=1)) / np.where(is_stuck, 1, is_inside.mean(axis=1))
            values += np.where(is_stuck, means - values.mean(axis=1), step)[:, None]
            inside = values.clip(*self)
        draws[arms, :, rows] = inside
        return draws

    def scores(self, scores: np.ndarray, unit: float) -> np.ndarray:
        """In the same order as before: those beyond a bound are squeezed into a margin inside it."""
        if self == UNBOUNDED:
            return scores
        inside = np.clip(scores, self.low + _MARGIN * unit, self.high - _MARGIN * unit)
        excess = scores - inside
        return inside + _MARGIN * unit * (excess / (abs(excess) + unit))

    def _outside(self, draws: np.ndarray) -> tuple[np.ndarray, ...]:
        if self == UNBOUNDED:
            return np.nonzero(np.zeros((0, 0)))
        return np.nonzero((draws.min(axis=1) < self.low) | (draws.max(axis=1) > self.high))


UNBOUNDED = Bounds()
