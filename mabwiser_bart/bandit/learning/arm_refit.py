"""Fitting a model per arm, or one with a place for each arm, to the stored rows."""

import math
from dataclasses import replace

import numpy as np

from ...bart.fit import Job, fit_models
from ...bart.model.likelihood import Gaussian, Scale, as_if_repeated, range_scale
from ...bart.model.prior import Prior, signal_variance
from ...bart.posterior.fitted_model import Model, constant_model
from ...bart.sampler.training_set import make_training_set
from ..model.arm_forests import OUTSIDE, ArmForests, Joint
from ..model.encodings import SEPARATE, SIZES, JointEncoding, JointRows, encoding_of
from ..model.reward_model import RewardModel
from .arms import FEW_ROWS
from .burn_in import newest_arm_share, plan_runs
from .refit import Events, Refit

_CENTRING_DRAWS = 256
_NO_EVENTS = 0  # the place, among the sizes, of all arms that have had none


def average_arm(joint: Joint, contexts: np.ndarray) -> float:
    """What the joint model's arms would earn on average, over stored contexts."""
    steps = np.arange(_CENTRING_DRAWS)  # few rows are repeated, so that no single draw sets the level
    sample = contexts[steps * len(contexts) // _CENTRING_DRAWS]
    return float(joint.evaluate(sample, steps * joint.model.n_draws // _CENTRING_DRAWS).mean())


def prior_model(prior: Prior, reward_model: RewardModel, n_columns: int, key: tuple[int, ...]) -> Model:
    """An arm with no rows: a constant with the prior's spread, on the other arms' scale."""
    values = np.random.default_rng(key).normal(0, math.sqrt(signal_variance(prior)), reward_model.n_draws)
    return constant_model(values - values.mean() * (len(values) > 1), reward_model.pooled, n_columns)


def own_likelihood(target: np.ndarray, pooled: Gaussian, by_range: bool) -> Gaussian:
    """An arm's scale and reference noise: its own if it has one, and otherwise those of all arms."""
    (centre, width), noise, noise_rows = pooled
    assert noise is not None
    if len(target) >= FEW_ROWS and by_range:
        own = range_scale(target)
        return Gaussian(own) if target.min() < target.max() else Gaussian(Scale(own.centre, width), noise)
    # The prior must reach an arm that is far from the others.
    reach = max(width, 2 * abs(float(np.median(target)) - centre))
    # The noise of events follows their rate, so the others' small noise would make one lucky row look sure.
    return Gaussian(Scale(centre, reach), noise if noise_rows else noise * width / reach, noise_rows)


class ArmRefit(Refit[ArmForests]):
    def all_arms(self) -> RewardModel[ArmForests]:
        settings, arms = self.settings, range(len(self.status))
        encoding, (likelihood, centre) = encoding_of(settings), self._of_rewards()
        joint, place = None, {}
        if isinstance(encoding, JointEncoding) and len(self.rows.rewards):
            members = [arm for arm in arms if len(self.rows_of_arms[arm])]
            (model,) = fit_models([self._joint_job(encoding, members, likelihood)], self.workers)
            joint, place = Joint(model, encoding, len(members)), {arm: at for at, arm in enumerate(members)}
            # A new arm starts as the average arm, lifted to what the bandit has been earning.
            centre -= average_arm(joint, self.rows.contexts)
        reward_model = RewardModel(
            ArmForests(joint, tuple(place.get(arm, OUTSIDE) for arm in arms), (None,) * len(arms)),
            settings.n_chains * settings.n_draws,
            likelihood._replace(scale=likelihood.scale._replace(centre=centre)),
        )
        return replace(
            reward_model, fit=self.refit_arms(reward_model, [arm for arm in arms if arm not in place])
        )

    def sizes(self, events: Events, earlier: ArmForests | None) -> ArmForests:
        counts = np.array([len(rows) for rows in events.rows_of_arms])
        places = np.where(counts > 0, np.cumsum(counts > 0), _NO_EVENTS)
        row_indices, n_places = np.concatenate(events.rows_of_arms), int(places.max()) + 1
        rows = self._joint_rows(row_indices, events.sizes, np.repeat(places, counts), n_places)
        design = self._with_factors(SIZES.design(self.settings, n_places))
        training, starts = SIZES.training_set(design, rows, events.likelihood), []
        if earlier and earlier.joint:
            origins = np.append(_NO_EVENTS, np.array(earlier.places)[counts > 0])
            starts = SIZES.starts(earlier.joint.model, origins, training)
        (model,) = fit_models([self._size_job(training, starts)], self.workers)
        return ArmForests(Joint(model, SIZES, n_places), tuple(places.tolist()), (None,) * len(places))

    def refit_arms(self, reward_model: RewardModel[ArmForests], arms: list[int]) -> ArmForests:
        """Give these arms models of their own, and leave the rest as they are."""
        with_rows = [arm for arm in arms if len(self.rows_of_arms[arm])]
        fitted = fit_models([self._own_job(reward_model, arm) for arm in with_rows], self.workers)
        models = dict(zip(with_rows, fitted, strict=True))
        return reward_model.fit.with_own(
            {arm: models.get(arm) or self._without_rows(reward_model, arm) for arm in arms}
        )

    def with_arm(self, reward_model: RewardModel[ArmForests]) -> RewardModel[ArmForests]:
        own, hurdle = self._without_rows(reward_model, reward_model.n_arms), reward_model.hurdle
        sizes = hurdle.sizes.with_arm(_NO_EVENTS, None) if hurdle else None
        return reward_model.with_arm(reward_model.fit.with_arm(OUTSIDE, own), sizes)

    def without_sizes(self, sizes: ArmForests, arms: list[int]) -> list[int]:
        return [arm for arm in arms if sizes.places[arm] == _NO_EVENTS]

    def _without_rows(self, reward_model: RewardModel[ArmForests], arm: int) -> Model:
        return prior_model(self.settings.prior, reward_model, len(self.categorical), (*self.key, arm + 1))

    def _own_job(self, reward_model: RewardModel[ArmForests], arm: int) -> Job:
        row_indices, joint = self.rows_of_arms[arm], reward_model.fit.joint
        target = self.rows.rewards[row_indices]
        if joint is not None:
            target = target - joint.mean_of_arms(self.rows.contexts[row_indices])
        weights = self.weights(row_indices)
        likelihood = own_likelihood(as_if_repeated(target, weights), reward_model.pooled, self._by_range)
        design = self._without_splits_on_factors(self._with_noise(SEPARATE.design(self.settings, 1)))
        training = make_training_set(
            design, self.rows.contexts, self.categorical, row_indices, target, likelihood, None, weights
        )
        earlier = self.previous.fit.own[arm] if self.previous and joint is None else None
        starts, new_share = earlier.checkpoints if earlier else (), self.status["unfitted"][arm] / len(target)
        return Job(training, plan_runs(self.settings, (*self.key, arm + 1), starts, new_share))

    def _joint_rows(
        self, row_indices: np.ndarray, target: np.ndarray, places: np.ndarray, n_places: int
    ) -> JointRows:
        """``target`` has a value for every stored row."""
        contexts, weights, periods = (
            self.rows.contexts,
            self.weights(row_indices),
            self.periods_of(row_indices),
        )
        return JointRows(
            contexts, self.categorical, row_indices, target[row_indices], weights, places, n_places, periods
        )

    def _joint_job(self, encoding: JointEncoding, members: list[int], likelihood: Gaussian) -> Job:
        settings, n_members = self.settings, len(members)
        row_indices = np.concatenate([self.rows_of_arms[arm] for arm in members])
        counts = np.array([len(self.rows_of_arms[arm]) for arm in members])
        places = np.repeat(np.arange(n_members), counts)
        design, likelihood = self._for_joint_model(encoding.design(settings, n_members), likelihood)
        rows = self._joint_rows(row_indices, self.rows.rewards, places, n_members)
        training = encoding.training_set(design, rows, likelihood)
        starts, origins = [], np.full(n_members, OUTSIDE)
        if self.previous and self.previous.fit.joint:
            origins = np.array(self.previous.fit.places)[members]
            starts = encoding.starts(self.previous.fit.joint.model, origins, training)
        new_rows = np.where(origins == OUTSIDE, counts, self.status["unfitted"][members])
        arm_share = newest_arm_share(new_rows, counts) if encoding.has_groups else 0
        is_past_start = len(self.rows.rewards) > settings.initial_pulls * len(self.status)
        new_share = new_rows.sum() / counts.sum()
        return self._planned(training, starts, new_share, arm_share, encoding.has_groups and is_past_start)
