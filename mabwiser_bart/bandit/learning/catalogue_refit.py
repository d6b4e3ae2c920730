"""Fitting a catalogue: one model of the context and the arms' features, in which small arms are pooled."""

from functools import cached_property

import numpy as np

from ...bart.fit import Job, fit_models
from ...bart.model.forest import Design
from ...bart.model.likelihood import Gaussian
from ...bart.posterior.clustered_model import ClusteredModel, prior_effects
from ...bart.sampler.checkpoint import Checkpoint, regrouped
from ...bart.sampler.training_set import TrainingSet, make_training_set
from ..model.catalogue import Catalogue
from ..model.encodings import (
    ENOUGH_ROWS,
    POOLED,
    catalogue_design,
    catalogue_size_design,
    has_own_group,
)
from ..model.reward_model import RewardModel
from .burn_in import newest_arm_share
from .refit import Events, Refit


def _counts(rows_of_arms: list[np.ndarray]) -> np.ndarray:
    return np.array([len(rows) for rows in rows_of_arms], np.int64)


class CatalogueRefit(Refit[Catalogue]):
    pools_arms = True
    rows_for_own_point_mass = ENOUGH_ROWS

    def all_arms(self) -> RewardModel[Catalogue]:
        (pooled, _), groups = self._of_rewards(), self._groups(self.rows_of_arms)
        design = catalogue_design(self.settings, int(groups.max()) + 1, self._features.shape[1])
        training = self._training_set(
            self.rows_of_arms, groups, self.rows.rewards, *self._for_joint_model(design, pooled)
        )
        counts, new_rows = _counts(self.rows_of_arms), self.status["unfitted"]
        is_large = groups[: len(new_rows)] != POOLED
        job = self._planned(
            training,
            self._starts(self.previous.fit if self.previous else None, groups),
            new_rows.sum() / counts.sum(),
            newest_arm_share(new_rows * is_large, counts[: len(new_rows)]),
            counts.sum() > ENOUGH_ROWS,
        )
        n_draws = self.settings.n_chains * self.settings.n_draws
        return RewardModel(self._fitted(job, groups, self.rows_of_arms), n_draws, pooled)

    def sizes(self, events: Events, earlier: Catalogue | None) -> Catalogue:
        groups = self._groups(events.rows_of_arms)
        design = catalogue_size_design(self.settings, int(groups.max()) + 1, self._features.shape[1])
        design = self._with_factors(design)
        training = self._training_set(events.rows_of_arms, groups, events.sizes, design, events.likelihood)
        return self._fitted(
            self._size_job(training, self._starts(earlier, groups)), groups, events.rows_of_arms
        )

    def refit_arms(self, reward_model: RewardModel[Catalogue], arms: list[int]) -> Catalogue:
        """Only their random effects change."""
        clusters, effects = reward_model.fit.clusters, {}
        for arm in arms:
            _, rewards, contexts, weights, _ = self.rows.take(self.rows_of_arms[arm])
            effects[arm] = clusters.effects_given(arm, contexts, rewards, weights, self._rng)
        return Catalogue(clusters.with_effects(effects))

    def with_arm(self, reward_model: RewardModel[Catalogue]) -> RewardModel[Catalogue]:
        features, hurdle = self._features[reward_model.n_arms], reward_model.hurdle
        # In this order, since both draw from one generator.
        sizes = hurdle.sizes.with_arm(features, self._rng) if hurdle else None
        return reward_model.with_arm(reward_model.fit.with_arm(features, self._rng), sizes)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.key).spawn(1)[0])

    @property
    def _features(self) -> np.ndarray:
        return np.zeros((self.n_known, 0)) if self.arm_features is None else self.arm_features.values

    def _groups(self, rows_of_arms: list[np.ndarray]) -> np.ndarray:
        """(known arm,). A removed arm is pooled, since all that it still has to teach is about others."""
        is_large = has_own_group(_counts(rows_of_arms), self._features.shape[1])
        is_large[len(self.status) :] = False
        return np.cumsum(is_large) * is_large

    def _training_set(
        self,
        rows_of_arms: list[np.ndarray],
        groups: np.ndarray,
        target: np.ndarray,
        design: Design,
        likelihood: Gaussian,
    ) -> TrainingSet:
        counts, row_indices = _counts(rows_of_arms), np.concatenate(rows_of_arms)
        contexts, categorical, places = self.rows.contexts, self.categorical, row_indices
        if self.arm_features is not None:
            contexts = np.hstack([contexts[row_indices], np.repeat(self._features, counts, axis=0)])
            categorical = np.append(categorical, self.arm_features.schema.categorical)
            places = np.arange(len(row_indices))
        return make_training_set(
            design,
            contexts,
            categorical,
            places,
            target[row_indices],
            likelihood,
            np.repeat(groups, counts),
            self.weights(row_indices),
            counts[(groups == POOLED) & (counts > 0)],
            self.periods_of(row_indices),
        )

    def _starts(self, earlier: Catalogue | None, groups: np.ndarray) -> list[Checkpoint]:
        if earlier is None:
            return []
        origins = np.append(POOLED, earlier.clusters.groups[np.flatnonzero(groups)])
        return [regrouped(checkpoint, origins) for checkpoint in earlier.clusters.model.checkpoints]

    def _fitted(self, job: Job, groups: np.ndarray, rows_of_arms: list[np.ndarray]) -> Catalogue:
        (model,), n_arms = fit_models([job], self.workers), len(self.status)
        assert model.effects is not None
        groups, has_rows = groups[:n_arms], _counts(rows_of_arms[:n_arms]) > 0
        values = np.zeros((n_arms, *model.effects.rule.shape), np.float32)
        is_cluster = has_rows & (groups == POOLED)
        values[is_cluster] = model.effects.values[: np.count_nonzero(is_cluster)]
        values[~has_rows] = prior_effects(model.effects.deviation, int(np.sum(~has_rows)), self._rng)
        effects = model.effects._replace(values=values)
        return Catalogue(ClusteredModel.of(model, effects, self._features[:n_arms], groups))
