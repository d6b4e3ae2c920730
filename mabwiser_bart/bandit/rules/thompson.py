"""Thompson sampling: play the best arm of one draw, which may be pulled towards the posterior mean."""

from dataclasses import dataclass

import numpy as np

from ...bart.jit import kernel
from .counting import CountingRule
from .rule import ArmCounts, ArmDraws
from .shortfall import arm_spread, shortfall_of, total

_HALFWAY_ROWS = 80  # at which a lagging arm's spread is halfway from 1 to the setting


@dataclass(frozen=True)
class Thompson(CountingRule):
    spread: float = 1.0

    has_candidate_per_draw = True

    @property
    def leaves_draws_as_they_are(self) -> bool:
        return self.spread == 1

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        if self.leaves_draws_as_they_are:
            return draws.values
        candidates, means = np.empty_like(draws.values), np.empty(draws.values.shape[2])
        _shrink_draws(draws.values, self.spread, counts, means, candidates)
        return candidates


@kernel
def _shrink_draws(
    values: np.ndarray, spread: float, counts: ArmCounts, means: np.ndarray, shrunk: np.ndarray
) -> None:
    """Pull each arm's draws towards their mean. ``means`` is (row,) scratch."""
    n_arms, n_draws, n_rows = values.shape
    n_fitted = total(counts.rows)
    for arm in range(n_arms):
        own_rows = counts.rows[counts.arms[arm]]
        shortfall = shortfall_of(own_rows, len(counts.rows), n_fitted)
        kept = arm_spread(spread, shortfall, own_rows / _HALFWAY_ROWS)
        for row in range(n_rows):
            means[row] = 0.0
        for draw in range(n_draws):
            for row in range(n_rows):
                means[row] += values[arm, draw, row]
        for row in range(n_rows):
            means[row] /= n_draws
        for draw in range(n_draws):
            for row in range(n_rows):
                shrunk[arm, draw, row] = means[row] + kept * (values[arm, draw, row] - means[row])
