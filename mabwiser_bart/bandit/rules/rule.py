"""What a rule is given, and what it provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np


class ArmDraws(NamedTuple):
    """Posterior draws of some arms' expected rewards, at some rows."""

    values: np.ndarray  # (arm, draw, row)
    weights: np.ndarray | None  # (draw,) with a sum of 1, or None if they are equal
    noise: np.ndarray  # (any arm,) standard deviation of a reward about its expected value
    unit: float  # in which squares of rewards do not overflow
    has_signal: bool  # False while all rewards are equal, when any gap is the sampler's noise

    @property
    def draw_weights(self) -> np.ndarray:
        return _equal_weights(self.values.shape[1]) if self.weights is None else self.weights


@lru_cache(maxsize=8)
def _equal_weights(n_draws: int) -> np.ndarray:
    return np.full(n_draws, 1 / n_draws)


class ArmCounts(NamedTuple):
    rows: np.ndarray  # (any arm,) in the posterior
    successes: np.ndarray  # (any arm,) those of them that earned more than the lowest reward
    arms: np.ndarray  # (arm,) where those of the draws stand among all the arms
    n_seen: int  # rows of all arms, those that left the window included
    are_pooled: bool  # arms with few rows learn from each other, so not all of them need trying


class Adjustment(Protocol):
    """What a rule works out at each refresh on rare events, and does to their chances before it decides."""

    @classmethod
    def of(cls, values: np.ndarray, shares: np.ndarray, unit: float) -> Self:
        """From (arm, draw, row) values at stored contexts, and each arm's share of the rows."""

    @classmethod
    def restored(cls, content: dict[str, Any], n_arms: int) -> Self:
        """From what `_asdict` gave. Raises ValueError unless it is whole."""

    def _asdict(self) -> dict[str, Any]: ...

    def apply(self, values: np.ndarray) -> None:
        """Change (arm, draw, row) values in place."""


class Rule(ABC):
    """A small immutable value. Masks and odds are (row, arm)."""

    adjustment: ClassVar[type[Adjustment] | None] = None
    counts_wins: ClassVar[bool] = False  # it is a `CountingRule`; isinstance is slow on abstract classes
    epsilon: float = 0.0  # the share of rows that get any allowed arm at random

    @abstractmethod
    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        """In proportion to each allowed arm's chance, and 0 for the others."""

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        """(arm, row) values that order the arms behind the chosen one."""
        return draws.values[:, draw_of_row, np.arange(len(draw_of_row))]


@dataclass(frozen=True)
class LeaderRule(Rule):
    """The arm with the highest posterior mean has odds 1, and ``spread`` sets how fast the others' fall."""

    spread: float

    def spread_for(self, draws: ArmDraws) -> float:
        return self.spread if draws.has_signal else 1.0

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        """One draw, pulled towards the mean."""
        means = draws.draw_weights @ draws.values
        return means + self.spread_for(draws) * (super().scores(draws, counts, draw_of_row) - means)
