"""One refit: its inputs, and the steps that each kind of fit provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple

import numpy as np
import pandas as pd

from ...bart.data.levels import NO_COLUMN, Factor
from ...bart.fit import Job
from ...bart.model.forest import OWN, SHARED, SLOPE, Design
from ...bart.model.likelihood import Gaussian, as_if_repeated, range_scale
from ...bart.sampler.checkpoint import Checkpoint
from ...bart.sampler.parallel import Workers
from ...bart.sampler.training_set import TrainingSet
from ..model.encodings import FEW_ARMS, MANY_ARMS
from ..model.reward_model import Fit, RewardModel
from ..settings import BARTForest
from .arms import NO_DONOR, ArmFeatures
from .burn_in import plan_runs, sized
from .history import Batch

# Shares of all rows at their arm's point mass from which "auto" takes up two parts, and keeps them.
ENOUGH_TO_START, ENOUGH_TO_STAY = 0.5, 0.3
_ENOUGH_IN_AN_ARM = 0.1
FEWEST_ROWS = 100  # of a period; fewer say little of how the arms compare
# A period costs a sweep the cube of the number of arms, and a row does not.
_MOST_PERIODS, _ROWS_PER_SQUARED_ARM = 64, 2
# A warm-started arm gives back its donor's rows as its own arrive.
BORROWED_ROWS, RETURNED_PER_ROW = 500, 5
_JOINT, _SIZES = 0, 2**20  # in seeds, where arm k is k + 1
_NOISE_POOLING = 3.0  # for rare events, about as many events


def point_masses(rows: Batch, n_arms: int, fewest_rows: int = 0) -> np.ndarray:
    """The most common reward; or for an arm that seldom has that one, a reward of its own that repeats."""
    codes, values = pd.factorize(rows.rewards)
    common = np.argmax(np.bincount(codes, rows.weights))
    point_mass = np.full(n_arms, values[common])
    totals = np.bincount(rows.arms, rows.weights, n_arms)
    at_common = np.bincount(rows.arms, rows.weights * (codes == common), n_arms)
    for arm in np.flatnonzero((at_common < _ENOUGH_IN_AN_ARM * totals) & (totals >= fewest_rows)):
        own = rows.arms == arm
        weight_of_code = np.bincount(codes[own], rows.weights[own])
        if (
            weight_of_code.max() >= ENOUGH_TO_STAY * totals[arm]
            and np.sum(codes[own] == weight_of_code.argmax()) > 1
        ):
            point_mass[arm] = values[weight_of_code.argmax()]
    return point_mass


def share_at(rows: Batch, point_mass: np.ndarray) -> float:
    """The share of the weight at the point masses; 0 unless they repeat."""
    is_at = rows.rewards == point_mass[rows.arms]
    return float(np.average(is_at, weights=rows.weights)) if np.count_nonzero(is_at) > 1 else 0.0


def has_two_values(rewards: np.ndarray) -> bool:
    return bool(len(rewards)) and bool(((rewards == rewards.min()) | (rewards == rewards.max())).all())


def call_periods(rows: Batch, n_arms: int) -> np.ndarray:
    """(row,) the first call of each row's period."""
    if not len(rows.calls) or rows.calls.min() == rows.calls.max():
        return rows.calls
    calls, call_of_row = np.unique(rows.calls, return_inverse=True)
    sizes = np.bincount(call_of_row, np.maximum(rows.weights, 1))
    least = max(FEWEST_ROWS, _ROWS_PER_SQUARED_ARM * n_arms**2, sizes.sum() / _MOST_PERIODS)
    is_first = (np.diff((sizes.cumsum() - sizes) // least, prepend=-1) > 0) | (sizes >= least)
    period_of_call = is_first.cumsum() - 1
    if (last := period_of_call[-1]) and sizes[period_of_call == last].sum() < FEWEST_ROWS:
        period_of_call = np.minimum(period_of_call, last - 1)
    period_of_call = _with_both_outcomes(period_of_call[call_of_row], rows.rewards)[period_of_call]
    return calls[np.searchsorted(period_of_call, period_of_call)][call_of_row]


def _with_both_outcomes(periods: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """Each period's new number. A call that holds only successes tells the outcome, and not the time."""
    is_failure = rewards == 0
    if not has_two_values(rewards) and is_failure.mean() < ENOUGH_TO_STAY:
        return np.arange(periods.max() + 1)
    is_failure = is_failure if is_failure.any() else rewards == rewards.min()
    shares = np.bincount(periods, is_failure) / np.bincount(periods)
    is_first, earlier = np.ones(len(shares), bool), shares[0]
    for period, share in enumerate(shares[1:], 1):
        is_first[period] = earlier > 0 and (share > 0 or (earlier < 1 and period + 1 < len(shares)))
        earlier = share if is_first[period] else (earlier + share) / 2
    return is_first.cumsum() - 1


def rows_of_arms(arms: np.ndarray, status: np.ndarray, n_known: int) -> list[np.ndarray]:
    """Indices into the stored rows, whose ``arms`` are given."""
    ends = np.cumsum(np.bincount(arms, minlength=n_known))
    own = np.split(np.argsort(arms.astype(np.min_scalar_type(n_known)), kind="stable"), ends[:-1])
    rows = list(own)
    for arm in np.flatnonzero(status["donor"] != NO_DONOR):
        n_borrowed = BORROWED_ROWS - RETURNED_PER_ROW * status["seen"][arm]
        if n_borrowed > 0:
            donated = own[status["donor"][arm]][-BORROWED_ROWS:]
            rows[arm] = np.concatenate(
                [donated[len(donated) - len(donated) * n_borrowed // BORROWED_ROWS :], own[arm]]
            )
    return rows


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
    def refit_arms(self, reward_model: RewardModel[Fit], arms: list[int]) -> Fit:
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
