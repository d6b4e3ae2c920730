"""What deciding and explaining ask of the posterior of every arm's expected reward."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ...bart.model.likelihood import Gaussian
from ...bart.posterior.fitted_model import Model


class RewardModel(ABC):
    n_draws: int
    pooled: Gaussian  # of all arms' rewards, or of their events under a two-part likelihood

    @property
    @abstractmethod
    def n_arms(self) -> int: ...

    @property
    @abstractmethod
    def usual(self) -> np.ndarray | None:
        """(arm,) usual rewards under a two-part likelihood, and otherwise None."""

    @property
    @abstractmethod
    def width(self) -> float:
        """A unit in which squares of rewards do not overflow."""

    @property
    @abstractmethod
    def mean_noise(self) -> np.ndarray:
        """(arm,)."""

    @property
    @abstractmethod
    def models(self) -> list[Model]: ...

    @abstractmethod
    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None = None, arms: np.ndarray | None = None
    ) -> np.ndarray:
        """Every draw as (arm, draw, row); or only the draw ``draw_of_row[row]``, as (arm, 1, row)."""

    def for_smooth_chances(self, contexts: np.ndarray, arms: np.ndarray | None) -> np.ndarray:
        """Every draw, as that rule acts on it."""
        return self.evaluate(contexts, None, arms)

    @abstractmethod
    def noise(self, arm: int) -> np.ndarray:
        """Draws of the standard deviation of an arm's rewards about their expected value."""

    @abstractmethod
    def model_of(self, arm: int) -> tuple[Model, int]:
        """The model that describes an arm, and its group there."""

    @abstractmethod
    def split_counts(self, arm: int, n_columns: int) -> np.ndarray:
        """Per column of the contexts, then of the arms' features."""

    @abstractmethod
    def without_arm(self, arm: int) -> Self: ...

    @abstractmethod
    def without_checkpoints(self) -> Self: ...
