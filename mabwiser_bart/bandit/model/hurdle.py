"""The two-part likelihood: a reward is its arm's point mass, unless an event adds a size to it."""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from .arm_fit import ArmFit

Fit = TypeVar("Fit", bound=ArmFit)


@dataclass(frozen=True, eq=False)
class Hurdle(Generic[Fit]):
    """An arm's expected reward is ``point mass + chance of an event * expected size``."""

    sizes: Fit
    point_mass: np.ndarray  # (arm,) its most common reward
    event_rate: (
        np.ndarray
    )  # (arm + 1,) in the stored rows; the last is that of all arms, which a new one gets
    mean_size: np.ndarray  # (arm + 1,)

    @property
    def width(self) -> float:
        """A typical size."""
        return float(np.hypot(*self.sizes.models[0].likelihood.scale))

    def expected(
        self,
        chances: np.ndarray,
        contexts: np.ndarray,
        draw_of_row: np.ndarray | None,
        arms: np.ndarray | None,
    ) -> np.ndarray:
        """From (arm, draw, row) chances of an event, in place."""
        chances *= self.sizes.evaluate(contexts, draw_of_row, arms)
        chances += (self.point_mass if arms is None else self.point_mass[arms])[:, None, None]
        return chances

    def noise(self, arms: np.ndarray, event_noise: np.ndarray) -> np.ndarray:
        """(arm, draw) standard deviations of a reward, at each arm's mean rate and size."""
        of_sizes = np.sqrt(self.event_rate[arms, None]) * self.sizes.noise(arms)
        return np.hypot(event_noise * self.mean_size[arms, None], of_sizes)

    def with_arm(self, sizes: Fit) -> Self:
        values, counts = np.unique(self.point_mass, return_counts=True)
        return replace(
            self,
            sizes=sizes,
            point_mass=np.append(self.point_mass, values[np.argmax(counts)] if len(values) else 0.0),
            event_rate=np.append(self.event_rate, self.event_rate[-1]),
            mean_size=np.append(self.mean_size, self.mean_size[-1]),
        )

    def without_arm(self, arm: int) -> Self:
        return replace(
            self,
            sizes=self.sizes.without_arm(arm),
            point_mass=np.delete(self.point_mass, arm),
            event_rate=np.delete(self.event_rate, arm),
            mean_size=np.delete(self.mean_size, arm),
        )
