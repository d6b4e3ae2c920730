"""Fitting the arms' models to the stored rows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...bart.fit import Job, fit_models
from ...bart.model.forest import OWN, SHARED, SLOPE, Design
from ...bart.model.likelihood import Gaussian, as_if_repeated
from ...bart.model.scale import range_scale
from ...bart.posterior.fitted_model import Model
from ...bart.sampler.parallel import Workers
from ...bart.sampler.problem import make_problem
from ..settings import BARTForest
from .burn_in import lengthened, newest_arm_share, plan_runs
from .encodings import SEPARATE, JointEncoding, JointRows, encoding_of
from .history import Batch
from .new_arms import average_arm, own_likelihood, prior_model
from .reward_model import OUTSIDE, Joint, RewardModel
from .warm_start import rows_of_arms

_JOINT = 0  # in seeds, where arm k is k + 1
_NOISE_POOLING = 3.0  # for rare events, about as many events


@dataclass(frozen=True, eq=False)
class Refit:
    """One refit's inputs. ``key`` is the bandit's seed and the number of the refit."""

    settings: BARTForest
    rows: Batch
    categorical: np.ndarray
    status: np.ndarray
    previous: RewardModel | None
    key: tuple[int, int]
    workers: Workers
    is_of_events: bool = False  # the rewards take two values, of which one may be rare

    def all_arms(self) -> RewardModel:
        settings, arms = self.settings, range(len(self.status))
        rewards = as_if_repeated(self.rows.rewards, self.weights(slice(None)))
        encoding, likelihood = encoding_of(settings), Gaussian.of(rewards, robust=not self._by_range)

        if self.is_of_events:
            likelihood = likelihood.with_pooled_noise(rewards, _NOISE_POOLING)
        joint, place, centre = None, {}, likelihood.mean(rewards)
        if isinstance(encoding, JointEncoding) and len(rewards):
            members = [arm for arm in arms if len(self.rows_of_arms[arm])]
            (model,) = fit_models([self._joint_job(encoding, members, likelihood)], self.workers)
            joint, place = Joint(model, encoding, len(members)), {arm: at for at, arm in enumerate(members)}
            # A new arm starts as the average arm, lifted to what the bandit has been earning.
            centre -= average_arm(joint, self.rows.contexts)
        reward_model = RewardModel(
            joint,
            tuple(place.get(arm, OUTSIDE) for arm in arms),
            (None,) * len(arms),
            settings.n_chains * settings.n_draws,
            likelihood._replace(scale=likelihood.scale._replace(centre=centre)),
        )
        return self.alone(reward_model, [arm for arm in arms if arm not in place])

    def alone(self, reward_model: RewardModel, arms: list[int]) -> RewardModel:
        """Give these arms models of their own, and leave the rest as they are."""
        with_rows = [arm for arm in arms if len(self.rows_of_arms[arm])]
        fitted = fit_models([self._own_job(reward_model, arm) for arm in with_rows], self.workers)
        models = dict(zip(with_rows, fitted, strict=True))
        return reward_model.with_own(
            {arm: models.get(arm) or self.without_rows(reward_model, arm) for arm in arms}
        )

    def without_rows(self, reward_model: RewardModel, arm: int) -> Model:
        return prior_model(self.settings.prior, reward_model, len(self.categorical), (*self.key, arm + 1))

    @property
    def _by_range(self) -> bool:
        return self.settings.reward_scale == "range"

    @cached_property
    def rows_of_arms(self) -> list[np.ndarray]:
        return rows_of_arms(self.rows.arms, self.status)

    def weights(self, rows: np.ndarray | slice) -> np.ndarray | None:
        """None if they are all 1, which the sampler has a faster path for."""
        weights = self.rows.weights[rows]
        return None if (weights == 1).all() else weights

    def _with_noise(self, design: Design) -> Design:
        feel_good = self.settings.feel_good
        if feel_good is None or feel_good.eta is None:
            return design
        noise = range_scale(self.rows.rewards).width / math.sqrt(2 * feel_good.eta)
        return replace(design, prior=replace(design.prior, noise=noise))

    def _own_job(self, reward_model: RewardModel, arm: int) -> Job:
        row_indices, joint = self.rows_of_arms[arm], reward_model.joint
        target = self.rows.rewards[row_indices]
        if joint is not None:
            target = target - joint.mean_of_arms(self.rows.contexts[row_indices])
        weights = self.weights(row_indices)
        likelihood = own_likelihood(as_if_repeated(target, weights), reward_model.pooled, self._by_range)
        design = self._with_noise(SEPARATE.design(self.settings, 1))
        problem = make_problem(
            design, self.rows.contexts, self.categorical, row_indices, target, likelihood, None, weights
        )
        earlier = self.previous.own[arm] if self.previous and joint is None else None
        starts, new_share = earlier.checkpoints if earlier else (), self.status["unfitted"][arm] / len(target)
        return Job(problem, plan_runs(self.settings, (*self.key, arm + 1), starts, new_share))

    def _joint_job(self, encoding: JointEncoding, members: list[int], likelihood: Gaussian) -> Job:
        settings, n_members = self.settings, len(members)
        row_indices = np.concatenate([self.rows_of_arms[arm] for arm in members])
        counts = np.array([len(self.rows_of_arms[arm]) for arm in members])
        places, rewards = np.repeat(np.arange(n_members), counts), self.rows.rewards[row_indices]
        # An event tells little, so chance would otherwise pass for differences by segment.
        alike = (OWN, SHARED, SLOPE) if self.is_of_events else ()
        problem = encoding.problem(
            self._with_noise(replace(encoding.design(settings, n_members), alike=alike)),
            JointRows(
                self.rows.contexts,
                self.categorical,
                row_indices,
                rewards,
                self.weights(row_indices),
                places,
                n_members,
            ),
            Gaussian(likelihood.scale) if self._by_range else likelihood,
        )
        starts, origins = [], np.full(n_members, OUTSIDE)
        if self.previous and self.previous.joint:
            origins = np.array(self.previous.places)[members]
            starts = encoding.starts(self.previous.joint.model, origins, problem)
        new_rows = np.where(origins == OUTSIDE, counts, self.status["unfitted"][members])
        arm_share = newest_arm_share(new_rows, counts) if encoding.has_groups else 0
        runs = plan_runs(settings, (*self.key, _JOINT), starts, new_rows.sum() / counts.sum(), arm_share)
        if encoding.has_groups and len(self.rows.rewards) > settings.initial_pulls * len(self.status):
            runs = [lengthened(run, problem) for run in runs]
        return Job(problem, runs)
