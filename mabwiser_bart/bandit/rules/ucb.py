"""Play the arm with the highest posterior mean plus ``alpha`` posterior standard deviations."""

from dataclasses import dataclass

import numpy as np

from .counting import CountingRule
from .rule import ArmCounts, ArmDraws


@dataclass(frozen=True)
class UpperBound(CountingRule):
    alpha: float

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        mean = draws.values.mean(axis=1, keepdims=True)
        return mean + self.alpha * draws.unit * ((draws.values - mean) / draws.unit).std(
            axis=1, keepdims=True
        )
