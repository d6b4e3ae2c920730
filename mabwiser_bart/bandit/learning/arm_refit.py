"""Fitting a model per arm, or one with a place for each arm, to the stored rows."""

from dataclasses import replace

import numpy as np

from ...bart.data.rows import representative
from ...bart.fit import Job, fit_models
from ...bart.model.likelihood import Gaussian, as_if_repeated
from ...bart.posterior.fitted_model import Model
from ...bart.sampler.checkpoint import regrouped
from ...bart.sampler.training_set import make_training_set
from .arm_models import OUTSIDE, ArmModels, Joint
from .burn_in import newest_arm_share, plan_runs
from .encodings import SEPARATE, JointEncoding, JointRows, encoding_of
from .gap_pooling import GapPooling
from .new_arms import average_arm, own_likelihood, prior_model
from .refit import Refit
from .sizes import OTHER_ARMS, Sizes, size_design
from .usual_rewards import usual_rewards

_PROBES, _FEWEST_PROBES, _PROBED_CELLS = 256, 16, 2_000_000


class ArmRefit(Refit[ArmModels]):
    def all_arms(self) -> ArmModels:
        settings, arms = self.settings, range(len(self.status))
        encoding, (likelihood, centre) = encoding_of(settings), self._of_rewards()
        joint, place = None, {}
        if isinstance(encoding, JointEncoding) and len(self.rows.rewards):
            members = [arm for arm in arms if len(self.rows_of_arms[arm])]
            (model,) = fit_models([self._joint_job(encoding, members, likelihood)], self.workers)
            joint, place = Joint(model, encoding, len(members)), {arm: at for at, arm in enumerate(members)}
            if self.is_of_events and settings.chances == "smooth":
                joint = replace(joint, gap_pooling=self._gap_pooling(joint, members))
            # A new arm starts as the average arm, lifted to what the bandit has been earning.
            centre -= average_arm(joint, self.rows.contexts)
        reward_model = ArmModels(
            joint,
            tuple(place.get(arm, OUTSIDE) for arm in arms),
            (None,) * len(arms),
            settings.n_chains * settings.n_draws,
            likelihood._replace(scale=likelihood.scale._replace(centre=centre)),
        )
        return self.alone(reward_model, [arm for arm in arms if arm not in place])

    def alone(self, reward_model: ArmModels, arms: list[int]) -> ArmModels:
        """Give these arms models of their own, and leave the rest as they are."""
        with_rows = [arm for arm in arms if len(self.rows_of_arms[arm])]
        fitted = fit_models([self._own_job(reward_model, arm) for arm in with_rows], self.workers)
        models = dict(zip(with_rows, fitted, strict=True))
        return reward_model.with_own(
            {arm: models.get(arm) or self._without_rows(reward_model, arm) for arm in arms}
        )

    def with_arm(self, reward_model: ArmModels) -> ArmModels:
        return reward_model.with_arm(self._without_rows(reward_model, reward_model.n_arms))

    def with_usual(self, reward_model: ArmModels, arms: list[int]) -> ArmModels:
        sizes = reward_model.sizes
        assert sizes is not None
        usual, unsized = sizes.usual.copy(), [arm for arm in arms if sizes.groups[arm] == OTHER_ARMS]
        usual[unsized] = usual_rewards(self.rows, len(usual))[unsized]
        return replace(reward_model, sizes=replace(sizes, usual=usual))

    def with_sizes(self, of_events: ArmModels, usual: np.ndarray) -> ArmModels:
        rows, n_arms, earlier = self.rows, len(usual), self.previous.sizes if self.previous else None
        all_sizes = rows.rewards - usual[rows.arms]
        events_of = [indices[all_sizes[indices] != 0] for indices in self.rows_of_arms]
        members = [arm for arm in range(n_arms) if len(events_of[arm])]
        groups = np.full(n_arms, OTHER_ARMS)
        groups[members] = 1 + np.arange(len(members))
        row_indices = np.concatenate(events_of)
        group_of_row = np.repeat(groups, list(map(len, events_of)))
        sizes, weights = all_sizes[row_indices], self.weights(row_indices)
        likelihood, mean = self._of_sizes(sizes, row_indices)
        design = size_design(self.settings, 1 + len(members))
        problem = make_training_set(
            design, rows.contexts, self.categorical, row_indices, sizes, likelihood, group_of_row, weights
        )
        starts = []
        if earlier is not None:
            origins = np.append(OTHER_ARMS, earlier.groups[members])
            starts = [regrouped(checkpoint, origins) for checkpoint in earlier.model.checkpoints]
        (model,) = fit_models([self._size_job(problem, starts)], self.workers)
        rates, means = [np.average(all_sizes != 0, weights=rows.weights)], [mean]
        for arm in members:
            event_weights = rows.weights[events_of[arm]]
            rates.append(event_weights.sum() / rows.weights[self.rows_of_arms[arm]].sum())
            means.append(all_sizes[events_of[arm]] @ (event_weights / event_weights.sum()))
        return replace(of_events, sizes=Sizes(model, groups, usual, np.array(rates), np.array(means)))

    def _gap_pooling(self, joint: Joint, members: list[int]) -> GapPooling:
        n_probes = max(min(_PROBES, _PROBED_CELLS // (joint.n_arms * joint.model.n_draws)), _FEWEST_PROBES)
        probes = self.rows.contexts[representative(len(self.rows.arms), self.weights(slice(None)), n_probes)]
        totals = np.array([self.rows.weights[self.rows_of_arms[arm]].sum() for arm in members])
        return GapPooling.of(
            joint.evaluate(probes, None), totals / totals.sum(), joint.model.likelihood.scale.width
        )

    def _without_rows(self, reward_model: ArmModels, arm: int) -> Model:
        return prior_model(self.settings.prior, reward_model, len(self.categorical), (*self.key, arm + 1))

    def _own_job(self, reward_model: ArmModels, arm: int) -> Job:
        row_indices, joint = self.rows_of_arms[arm], reward_model.joint
        target = self.rows.rewards[row_indices]
        if joint is not None:
            target = target - joint.mean_of_arms(self.rows.contexts[row_indices])
        weights = self.weights(row_indices)
        likelihood = own_likelihood(as_if_repeated(target, weights), reward_model.pooled, self._by_range)
        design = self._with_noise(SEPARATE.design(self.settings, 1))
        problem = make_training_set(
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
        design, likelihood = self._for_joint_model(encoding.design(settings, n_members), likelihood)
        problem = encoding.problem(
            design,
            JointRows(
                self.rows.contexts,
                self.categorical,
                row_indices,
                rewards,
                self.weights(row_indices),
                places,
                n_members,
            ),
            likelihood,
        )
        starts, origins = [], np.full(n_members, OUTSIDE)
        if self.previous and self.previous.joint:
            origins = np.array(self.previous.places)[members]
            starts = encoding.starts(self.previous.joint.model, origins, problem)
        new_rows = np.where(origins == OUTSIDE, counts, self.status["unfitted"][members])
        arm_share = newest_arm_share(new_rows, counts) if encoding.has_groups else 0
        is_past_start = len(self.rows.rewards) > settings.initial_pulls * len(self.status)
        new_share = new_rows.sum() / counts.sum()
        return self._planned(problem, starts, new_share, arm_share, encoding.has_groups and is_past_start)
