"""What a decision is asked: the rows, their allowed arms, and the strategy."""

from typing import NamedTuple

import numpy as np

from ..learning.learner import Learner
from ..learning.reward_model import RewardModel
from .randomness import Randomness

THOMPSON, GREEDY, UCB = STRATEGIES = "thompson", "greedy", "ucb"


class Strategy(NamedTuple):
    name: str
    strength: float = 0.0  # greedy's epsilon, or UCB's alpha


class Request(NamedTuple):
    """Rows to decide for, and the state of learning that they were read against."""

    learner: Learner
    strategy: Strategy
    contexts: np.ndarray
    allowed: np.ndarray  # (row, arm)
    randomness: Randomness
    arms: np.ndarray  # the positions of the columns of `allowed`: all, or those that a part of the rows needs

    def of_rows(self, rows: np.ndarray) -> "Request":
        return self._replace(
            contexts=self.contexts[rows], allowed=self.allowed[rows], randomness=self.randomness.of_rows(rows)
        )

    def of_part(self, rows: np.ndarray, arms: np.ndarray) -> "Request":
        part = self.of_rows(rows)
        return part._replace(allowed=part.allowed.take(arms, axis=1), arms=arms)

    @property
    def some_arms(self) -> np.ndarray | None:
        """None for all of them."""
        return None if len(self.arms) == len(self.learner.status) else self.arms

    @property
    def reward_model(self) -> RewardModel:
        """For rows that are past the start."""
        assert self.learner.reward_model is not None
        return self.learner.reward_model

    @property
    def epsilon(self) -> float:
        return self.strategy.strength if self.strategy.name == GREEDY else 0.0

    @property
    def weights(self) -> np.ndarray | None:
        return self.learner.draw_weights if self.strategy.name == THOMPSON else None
