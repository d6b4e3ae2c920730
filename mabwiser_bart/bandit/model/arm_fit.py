"""What the reward model asks of a fit: of the rewards, or of a hurdle model's events or sizes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from ...bart.posterior.fitted_model import Model


class ArmFit(ABC):
    """Posterior draws of one function of the context for each arm."""

    pools_arms: ClassVar[bool] = False  # arms with few rows share a forest, and may be thousands

    @property
    @abstractmethod
    def n_arms(self) -> int: ...

    @property
    @abstractmethod
    def models(self) -> list[Model]: ...

    @property
    def own_models(self) -> list[Model]:
        """Those of the models that describe one arm alone."""
        return []

    @abstractmethod
    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None, arms: np.ndarray | None
    ) -> np.ndarray:
        """As `RewardModel.evaluate`."""

    def offers(self, allowed: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """These rows in parts that are cheap to evaluate, each with at least the arms that it may have."""
        yield rows, np.arange(self.n_arms)

    @abstractmethod
    def noise(self, arms: np.ndarray) -> np.ndarray:
        """(arm, draw) standard deviations."""

    @abstractmethod
    def model_of(self, arm: int) -> tuple[Model, int]:
        """The model that describes an arm, and its group there."""

    @abstractmethod
    def split_counts(self, arm: int, n_columns: int) -> np.ndarray:
        """Per column of the contexts, then of the arms' features."""

    def with_features(self, features: np.ndarray) -> Self:
        """What the same arms would earn if they had these (arm, column) features."""
        return self

    @abstractmethod
    def without_arm(self, arm: int) -> Self: ...

    @abstractmethod
    def without_checkpoints(self) -> Self: ...
