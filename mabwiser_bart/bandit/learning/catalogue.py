"""The posterior of a catalogue: arms that have features, or that are too many for a forest each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...bart.model.likelihood import Gaussian
from ...bart.posterior.clustered_model import ClusteredModel
from ...bart.posterior.fitted_model import Model
from .reward_model import RewardModel
from .usual_rewards import with_most_common


class CatalogueSizes(NamedTuple):
    """As `Sizes`."""

    fit: ClusteredModel
    usual: np.ndarray  # (arm,) rewards
    event_rate: float
    mean_size: float


@dataclass(frozen=True, eq=False)
class Catalogue(RewardModel):
    """Each arm is a cluster. With sizes, ``fit`` describes the chance of an event."""

    fit: ClusteredModel
    n_draws: int
    pooled: Gaussian
    sizes: CatalogueSizes | None = None

    @property
    def n_arms(self) -> int:
        return len(self.fit.groups)

    @property
    def usual(self) -> np.ndarray | None:
        return self.sizes.usual if self.sizes else None

    @cached_property
    def width(self) -> float:
        size = float(np.hypot(*self.sizes.fit.model.likelihood.scale)) if self.sizes else 1.0
        return self.pooled.scale.width * size

    @cached_property
    def mean_noise(self) -> np.ndarray:
        return self._noise(np.arange(self.n_arms)).mean(axis=1)

    @property
    def models(self) -> list[Model]:
        return [self.fit.model, *([self.sizes.fit.model] if self.sizes else [])]

    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None = None, arms: np.ndarray | None = None
    ) -> np.ndarray:
        arms = np.arange(self.n_arms) if arms is None else arms
        values = self.fit.evaluate(contexts, arms)
        if self.sizes is not None:
            values *= self.sizes.fit.evaluate(contexts, arms)
            values += self.sizes.usual[arms, None, None]
        return values if draw_of_row is None else np.take_along_axis(values, draw_of_row[None, None], 1)

    def noise(self, arm: int) -> np.ndarray:
        return self._noise(np.array([arm]))[0]

    def _noise(self, arms: np.ndarray) -> np.ndarray:
        noise, sizes = self.fit.model.noise_of(self.fit.groups[arms]), self.sizes
        if sizes is None:
            return noise
        of_sizes = sizes.fit.model.noise_of(sizes.fit.groups[arms])
        return np.hypot(noise * sizes.mean_size, np.sqrt(sizes.event_rate) * of_sizes)

    def model_of(self, arm: int) -> tuple[Model, int]:
        return self.fit.model, int(self.fit.groups[arm])

    def split_counts(self, arm: int, n_columns: int) -> np.ndarray:
        return self.fit.model.split_counts[self.fit.groups[arm]]

    def _changed(
        self, change: Callable[[ClusteredModel], ClusteredModel], usual: np.ndarray | None
    ) -> "Catalogue":
        sizes = self.sizes
        if sizes is not None and usual is not None:
            sizes = sizes._replace(fit=change(sizes.fit), usual=usual)
        return replace(self, fit=change(self.fit), sizes=sizes)

    def with_arm(self, features: np.ndarray, rng: np.random.Generator) -> "Catalogue":
        usual = None if self.usual is None else with_most_common(self.usual)
        return self._changed(lambda fit: fit.with_cluster(features, rng), usual)

    def without_arm(self, arm: int) -> "Catalogue":
        usual = None if self.usual is None else np.delete(self.usual, arm)
        return self._changed(lambda fit: fit.without_cluster(arm), usual)

    def with_features(self, features: np.ndarray) -> "Catalogue":
        """What the same arms would earn if they had these (arm, column) features."""
        return self._changed(lambda fit: fit.with_features(features), self.usual)

    def without_checkpoints(self) -> "Catalogue":
        return self._changed(lambda fit: replace(fit, model=replace(fit.model, checkpoints=())), self.usual)
