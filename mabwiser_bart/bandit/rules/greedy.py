"""Play the arm with the highest posterior mean, and on a share of the rows any arm."""

from dataclasses import dataclass

import numpy as np

from .counting import CountingRule
from .rule import ArmCounts, ArmDraws


@dataclass(frozen=True)
class Greedy(CountingRule):
    epsilon: float = 0.0

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        return draws.values.mean(axis=1, keepdims=True)
