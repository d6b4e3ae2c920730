"""What a rule is given, and what it provides."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np


class ArmDraws(NamedTuple):
    """Posterior draws of some arms' expected rewards, at some rows."""

    values: np.ndarray  # (arm, draw, row)
    weights: np.ndarray | None  # (draw,) with a sum of 1, or None if they are equal
    noise: np.ndarray  # (any arm,) standard deviation of a reward about its expected value
    unit: float  # in which squares of rewards do not overflow
    has_signal: bool  # False while all rewards are equal, when any gap is the sampler's noise
    spike: float = 0.0  # how far the best reward so far lies beyond the ordinary ones

    @property
    def draw_weights(self) -> np.ndarray:
        return _equal_weights(self.values.shape[1]) if self.weights is None else self.weights


@lru_cache(maxsize=8)
def _equal_weights(n_draws: int) -> np.ndarray:
    return np.full(n_draws, 1 / n_draws)


class ArmCounts(NamedTuple):
    rows: np.ndarray  # (any arm,) in the posterior
    successes: np.ndarray  # (any arm,) those of them that earned more than a failure does
    arms: np.ndarray  # (arm,) where those of the draws stand among all the arms
    are_pooled: bool  # arms with few rows learn from each other, so not all of them need trying


class Rule(ABC):
    """A small immutable value. Masks and odds are (row, arm)."""

    counts_wins: ClassVar[bool] = False  # it is a `CountingRule`; isinstance is slow on abstract classes
    doubts_lucky_arms: ClassVar[bool] = False  # see `Request.odds`
    epsilon: float = 0.0  # the share of rows that get any allowed arm at random

    @abstractmethod
    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        """In proportion to each allowed arm's chance, and 0 for the others."""

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        """(arm, row) values that order the arms behind the chosen one."""
        return draws.values[:, draw_of_row, np.arange(len(draw_of_row))]
