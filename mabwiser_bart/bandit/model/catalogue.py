"""The fit of a catalogue: arms that have features, or that are too many for a forest each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...bart.posterior.clustered_model import ClusteredModel
from ...bart.posterior.fitted_model import Model
from .reward_model import ArmFit

_CELLS = 400_000  # draws per part; more would leave the cache
_ARMS_PER_CALL = 300  # that cost as much as a part's overhead


@dataclass(frozen=True, eq=False)
class Catalogue(ArmFit):
    """Each arm is a cluster."""

    clusters: ClusteredModel

    pools_arms = True

    @property
    def n_arms(self) -> int:
        return len(self.clusters.groups)

    @property
    def models(self) -> list[Model]:
        return [self.clusters.model]

    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None, arms: np.ndarray | None
    ) -> np.ndarray:
        values = self.clusters.evaluate(contexts, np.arange(self.n_arms) if arms is None else arms)
        return values if draw_of_row is None else np.take_along_axis(values, draw_of_row[None, None], 1)

    def offers(self, allowed: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A row costs what the arms on offer to it do."""
        most = int(np.count_nonzero(allowed, axis=1).max(initial=1))
        step = max(_CELLS // (most * self.clusters.model.n_draws), 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            if len(arms := np.flatnonzero(allowed[part].any(axis=0))) <= most + _ARMS_PER_CALL:
                yield part, arms
            else:
                yield from ((row, np.flatnonzero(allowed[row[0]])) for row in part[:, None])

    def noise(self, arms: np.ndarray) -> np.ndarray:
        return self.clusters.model.noise_of(self.clusters.groups[arms])

    def model_of(self, arm: int) -> tuple[Model, int]:
        return self.clusters.model, int(self.clusters.groups[arm])

    def split_counts(self, arm: int, n_columns: int) -> np.ndarray:
        return self.clusters.model.split_counts[self.clusters.groups[arm]]

    def with_arm(self, features: np.ndarray, rng: np.random.Generator) -> "Catalogue":
        return Catalogue(self.clusters.with_cluster(features, rng))

    def with_features(self, features: np.ndarray) -> "Catalogue":
        return Catalogue(self.clusters.with_features(features))

    def without_arm(self, arm: int) -> "Catalogue":
        return Catalogue(self.clusters.without_cluster(arm))

    def without_checkpoints(self) -> "Catalogue":
        return Catalogue(replace(self.clusters, model=replace(self.clusters.model, checkpoints=())))
