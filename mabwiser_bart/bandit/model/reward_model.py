"""The posterior of every arm's expected reward, as deciding and explaining use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ...bart.model.likelihood import NO_SPREAD, Gaussian
from ...bart.posterior.fitted_model import Model

_CLEARANCE = 0.1  # in standard deviations, of a mean from a bound, where its interval would be a point
_MARGIN = 1e-6  # of the rewards' width
_NEWTON_STEPS = 10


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


Fit = TypeVar("Fit", bound=ArmFit)


@dataclass(frozen=True, eq=False)
class Hurdle(Generic[Fit]):
    """An arm's expected reward is ``point mass + chance of an event * expected size``."""

    sizes: Fit
    point_mass: np.ndarray  # (arm,) its most common reward
    # (arm + 1,) in the stored rows; the last is that of all arms, which a new one gets.
    event_rate: np.ndarray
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


class Bounds(NamedTuple):
    """Draws are (arm, draw, row), and ``unit`` is one in which their squares do not overflow."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, rewards: np.ndarray, are_costs: bool) -> "Bounds":
        """Clicks lie between 0 and 1, and amounts that start at 0 stay above it. Costs are the negatives."""
        sign = -1 if (rewards < 0).any() or (are_costs and not rewards.any()) else 1
        sizes = sign * rewards
        if not len(sizes) or sizes.min() < 0:
            return cls()
        low, high = (0.0, 1.0) if ((sizes == 0) | (sizes == 1)).all() else (0.0, np.inf)
        if high > 1 and sizes.min() > 0:
            return cls()
        return cls(low, high) if sign > 0 else cls(-high, low)

    def means(self, draws: np.ndarray, unit: float) -> np.ndarray:
        """(arm, row)."""
        means, (arms, rows) = draws.mean(axis=1), self._outside(draws)
        room = np.minimum(
            _CLEARANCE * (draws[arms, :, rows] / unit).std(axis=1) * unit, (self.high - self.low) / 2
        )
        means[arms, rows] = np.clip(means[arms, rows], self.low + room, self.high - room)
        return means

    def draws(self, draws: np.ndarray, unit: float) -> np.ndarray:
        """In place. Cutting them off would move their mean, so they are first shifted the other way."""
        arms, rows = self._outside(draws)
        values, means = draws[arms, :, rows], self.means(draws, unit)[arms, rows]
        inside = values.clip(*self)
        for _ in range(_NEWTON_STEPS):
            is_inside = inside == values
            is_stuck = ~is_inside.any(axis=1)
            step = (means - inside.mean(axis=1)) / np.where(is_stuck, 1, is_inside.mean(axis=1))
            values += np.where(is_stuck, means - values.mean(axis=1), step)[:, None]
            inside = values.clip(*self)
        draws[arms, :, rows] = inside
        return draws

    def scores(self, scores: np.ndarray, unit: float) -> np.ndarray:
        """In the same order as before: those beyond a bound are squeezed into a margin inside it."""
        if self == UNBOUNDED:
            return scores
        inside = np.clip(scores, self.low + _MARGIN * unit, self.high - _MARGIN * unit)
        excess = scores - inside
        return inside + _MARGIN * unit * (excess / (abs(excess) + unit))

    def _outside(self, draws: np.ndarray) -> tuple[np.ndarray, ...]:
        if self == UNBOUNDED:
            return np.nonzero(np.zeros((0, 0)))
        return np.nonzero((draws.min(axis=1) < self.low) | (draws.max(axis=1) > self.high))


UNBOUNDED = Bounds()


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
