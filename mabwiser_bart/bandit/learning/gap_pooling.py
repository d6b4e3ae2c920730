"""For decisions on events: the arms' gaps are pulled towards their average, until they surely vary.

With few events, most of what the posterior mean says of who prefers which arm is chance, and acting on it
costs more than the real differences that are missed meanwhile. docs/tuned.md has the formula.
"""

from typing import NamedTuple

import numpy as np

from ...bart.jit import kernel

_EVEN = 0.3  # the ratio of signal to doubt at which half of the variation is kept


class GapPooling(NamedTuple):
    shares: np.ndarray  # (arm,) of the rows
    average_gaps: np.ndarray  # (arm,) to the arms' weighted mean, over draws and stored contexts
    kept: float  # the part of a gap's distance from its average that stays

    @classmethod
    def of(cls, values: np.ndarray, shares: np.ndarray, unit: float) -> "GapPooling":
        """From (arm, draw, row) values at stored contexts. Squares in the ``unit`` do not overflow."""
        gaps = values - (shares[:, None, None] * values).sum(axis=0)
        average_gaps = gaps.mean(axis=2)
        variation = (gaps - average_gaps[:, :, None]) / unit
        signal = float((shares * np.square(variation.mean(axis=1)).mean(axis=1)).sum())
        doubt = float((shares * variation.var(axis=1).mean(axis=1)).sum())
        return cls(
            shares,
            average_gaps.mean(axis=1),
            signal**2 / (signal**2 + (_EVEN * doubt) ** 2) if signal > 1e-20 else 1.0,
        )

    def apply(self, values: np.ndarray) -> None:
        """Shift (arm, draw, row) values in place. Their spread stays, to test wrong beliefs."""
        _pull_gaps(values, self.shares, self.average_gaps, self.kept, np.empty(len(values)))


@kernel
def _pull_gaps(
    values: np.ndarray, shares: np.ndarray, average_gaps: np.ndarray, kept: float, means: np.ndarray
) -> None:
    n_arms, n_draws, n_rows = values.shape
    for row in range(n_rows):
        overall = 0.0
        for arm in range(n_arms):
            total = 0.0
            for draw in range(n_draws):
                total += values[arm, draw, row]
            means[arm] = total / n_draws
            overall += shares[arm] * means[arm]
        for arm in range(n_arms):
            shift = (1 - kept) * (overall + average_gaps[arm] - means[arm])
            for draw in range(n_draws):
                values[arm, draw, row] += shift
