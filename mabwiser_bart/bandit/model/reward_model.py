"""The posterior of every arm's expected reward, as deciding and explaining use it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self

import numpy as np

from ...bart.model.likelihood import Gaussian
from ...bart.model.noise import NO_SPREAD
from ...bart.posterior.fitted_model import Model
from .bounds import UNBOUNDED, Bounds
from .hurdle import Fit, Hurdle


@dataclass(frozen=True, eq=False)
class RewardModel(Generic[Fit]):
    """With a hurdle, ``fit`` and ``pooled`` describe the chance of an event, and otherwise the reward."""

    fit: Fit
    n_draws: int
    pooled: Gaussian  # of all arms' rows, centred where a new arm's own model should be
    hurdle: Hurdle[Fit] | None = None
    spike: float = 0.0  # how far the best reward that it explains lies beyond the ordinary ones
    bounds: Bounds = UNBOUNDED

    @property
    def n_arms(self) -> int:
        return self.fit.n_arms

    @property
    def pools_arms(self) -> bool:
        return self.fit.pools_arms

    @property
    def has_signal(self) -> bool:
        """False while all rewards are equal, so that the scale is made up."""
        return self.pooled.noise != NO_SPREAD

    @property
    def is_of_events(self) -> bool:
        """Whether ``fit`` describes rewards of two values, of which one may be rare."""
        return self.pooled.noise_rows > 0

    @property
    def models(self) -> list[Model]:
        return self.fit.models + (self.hurdle.sizes.models if self.hurdle else [])

    @cached_property
    def width(self) -> float:
        """A unit in which squares of rewards do not overflow."""
        return self.pooled.scale.width * (self.hurdle.width if self.hurdle else 1.0)

    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None = None, arms: np.ndarray | None = None
    ) -> np.ndarray:
        """Every draw as (arm, draw, row); or only the draw ``draw_of_row[row]``, as (arm, 1, row)."""
        values = self.fit.evaluate(contexts, draw_of_row, arms)
        return values if self.hurdle is None else self.hurdle.expected(values, contexts, draw_of_row, arms)

    def shown_draws(self, contexts: np.ndarray, arms: np.ndarray | None = None) -> np.ndarray:
        """(arm, draw, row), within the bounds."""
        return self.bounds.draws(self.evaluate(contexts, None, arms), self.width)

    def shown_means(self, contexts: np.ndarray, arms: np.ndarray | None = None) -> np.ndarray:
        """(arm, row) means of those draws."""
        return self.bounds.means(self.evaluate(contexts, None, arms), self.width)

    def offers(self, allowed: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.fit.offers(allowed, rows)

    def noise(self, arms: np.ndarray) -> np.ndarray:
        """(arm, draw) standard deviations of a reward about its expected value."""
        noise = self.fit.noise(arms)
        return noise if self.hurdle is None else self.hurdle.noise(arms, noise)

    @cached_property
    def mean_noise(self) -> np.ndarray:
        """(arm,)."""
        return self.noise(np.arange(self.n_arms)).mean(axis=1)

    def with_arm(self, fit: Fit, sizes: Fit | None) -> Self:
        """Given the two fits with one more arm."""
        return replace(self, fit=fit, hurdle=self.hurdle.with_arm(sizes) if self.hurdle and sizes else None)

    def without_arm(self, arm: int) -> Self:
        return replace(
            self, fit=self.fit.without_arm(arm), hurdle=self.hurdle and self.hurdle.without_arm(arm)
        )

    def with_features(self, features: np.ndarray) -> Self:
        return self._with_fits(lambda fit: fit.with_features(features))

    def without_checkpoints(self) -> Self:
        return self._with_fits(lambda fit: fit.without_checkpoints())

    def _with_fits(self, change: Callable[[Fit], Any]) -> Self:
        hurdle = self.hurdle and replace(self.hurdle, sizes=change(self.hurdle.sizes))
        return replace(self, fit=change(self.fit), hurdle=hurdle)
