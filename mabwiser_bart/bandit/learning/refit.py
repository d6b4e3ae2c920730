"""One refit: its inputs, and the steps that each kind of fit provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple

import numpy as np

from ...bart.data.levels import NO_COLUMN, Factor
from ...bart.fit import Job
from ...bart.model.forest import OWN, SHARED, SLOPE, Design
from ...bart.model.likelihood import Gaussian, as_if_repeated
from ...bart.model.scale import range_scale
from ...bart.sampler.checkpoint import Checkpoint
from ...bart.sampler.parallel import Workers
from ...bart.sampler.training_set import TrainingSet
from ..model.catalogue_design import FEW_ARMS, MANY_ARMS
from ..model.hurdle import Fit
from ..model.reward_model import RewardModel
from ..settings import BARTForest
from .arm_features import ArmFeatures
from .burn_in import plan_runs, sized
from .call_periods import call_periods
from .history import Batch
from .warm_start import rows_of_arms

_JOINT, _SIZES = 0, 2**20  # in seeds, where arm k is k + 1
_NOISE_POOLING = 3.0  # for rare events, about as many events


class Events(NamedTuple):
    """The rows whose reward differs from their arm's point mass."""

    rows_of_arms: list[np.ndarray]
    sizes: np.ndarray  # (stored row,) the difference
    likelihood: Gaussian


@dataclass(frozen=True, eq=False)
class Refit(ABC, Generic[Fit]):
    """``key`` is the bandit's seed and the number of the refit."""

    settings: BARTForest
    rows: Batch
    categorical: np.ndarray
    status: np.ndarray
    arm_features: ArmFeatures | None
    previous: RewardModel[Fit] | None
    key: tuple[int, int]
    workers: Workers
    factors: tuple[Factor, ...]
    is_of_events: bool = False  # the rewards take two values, of which one may be rare

    pools_arms: ClassVar[bool] = False  # as its fit does
    rows_for_own_point_mass: ClassVar[int] = 0  # an arm with fewer has that of the others

    @abstractmethod
    def all_arms(self) -> RewardModel[Fit]:
        """With no hurdle."""

    @abstractmethod
    def sizes(self, events: Events, earlier: Fit | None) -> Fit:
        """The hurdle's second part."""

    @abstractmethod
    def alone(self, reward_model: RewardModel[Fit], arms: list[int]) -> Fit:
        """Learn these arms' rows, and leave the rest as they are."""

    @abstractmethod
    def with_arm(self, reward_model: RewardModel[Fit]) -> RewardModel[Fit]:
        """With one more arm, the last in ``status``, as if it had no rows."""

    def without_sizes(self, sizes: Fit, arms: list[int]) -> list[int]:
        """Those of the arms whose point mass may change before the next refresh."""
        return []

    @property
    def n_known(self) -> int:
        """The arms, and removed ones whose rows are kept."""
        return len(self.status if self.arm_features is None else self.arm_features.values)

    @cached_property
    def rows_of_arms(self) -> list[np.ndarray]:
        return rows_of_arms(self.rows.arms, self.status, self.n_known)

    def weights(self, rows: np.ndarray | slice) -> np.ndarray | None:
        """None if they are all 1, which the sampler has a faster path for."""
        weights = self.rows.weights[rows]
        return None if (weights == 1).all() else weights

    @property
    def _by_range(self) -> bool:
        return self.settings.reward_scale == "range"

    def _of_rewards(self) -> tuple[Gaussian, float]:
        """The likelihood of all rows, and their mean."""
        repeated = as_if_repeated(self.rows.rewards, self.weights(slice(None)))
        likelihood = Gaussian.of(repeated, robust=not self._by_range)
        if self.is_of_events:
            likelihood = likelihood.with_pooled_noise(repeated, _NOISE_POOLING)
        return likelihood, likelihood.mean(repeated)

    def _with_noise(self, design: Design) -> Design:
        feel_good = self.settings.feel_good
        if feel_good is None or feel_good.eta is None:
            return design
        noise = range_scale(self.rows.rewards).width / math.sqrt(2 * feel_good.eta)
        return replace(design, prior=replace(design.prior, noise=noise))

    @cached_property
    def periods(self) -> np.ndarray | None:
        """(stored row,) by their calls. None for one, and where periods are declared or have no place."""
        if self.settings.encoding != "shared" or any(factor.is_walk for factor in self.factors):
            return None
        periods = call_periods(self.rows, min(len(self.status), FEW_ARMS if self.pools_arms else MANY_ARMS))
        return periods if len(periods) and np.ptp(periods) else None

    def periods_of(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.periods is None else self.periods[rows]

    def _without_splits_on_factors(self, design: Design) -> Design:
        return replace(design, unsplit=tuple(factor.column for factor in self.factors), hides_values=True)

    def _with_factors(self, design: Design) -> Design:
        of_calls = () if self.periods is None else (Factor(NO_COLUMN, True),)
        return replace(self._without_splits_on_factors(design), factors=(*self.factors, *of_calls))

    def _for_joint_model(self, design: Design, pooled: Gaussian) -> tuple[Design, Gaussian]:
        # An event tells little, so chance would otherwise pass for differences by segment.
        alike = (OWN, SHARED, SLOPE) if self.is_of_events else ()
        design = self._with_factors(self._with_noise(replace(design, alike=alike)))
        return design, Gaussian(pooled.scale) if self._by_range else pooled

    def _size_job(self, training: TrainingSet, starts: list[Checkpoint]) -> Job:
        new_share = min(self.status["unfitted"].sum() / len(self.rows.arms), 1)
        return Job(training, plan_runs(self.settings, (*self.key, _SIZES), starts, new_share))

    def _planned(
        self,
        training: TrainingSet,
        starts: list[Checkpoint],
        new_share: float,
        arm_share: float,
        may_resize: bool,
    ) -> Job:
        plans = plan_runs(self.settings, (*self.key, _JOINT), starts, new_share, arm_share)
        return Job(training, [sized(plan, training) for plan in plans] if may_resize else plans)
