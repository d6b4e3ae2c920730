"""Fitting a catalogue: one model of the context and the arms' features, in which small arms are pooled."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...bart.fit import Job, fit_models
from ...bart.model.forest import Design
from ...bart.model.likelihood import Gaussian
from ...bart.posterior.clustered_model import ClusteredModel, prior_effects
from ...bart.sampler.checkpoint import Checkpoint, regrouped
from ...bart.sampler.training_set import TrainingSet, make_training_set
from .burn_in import newest_arm_share
from .catalogue import Catalogue, CatalogueSizes
from .catalogue_design import ENOUGH_ROWS, POOLED, catalogue_design, catalogue_size_design, has_own_group
from .refit import Refit


def _counts(rows_of_arms: list[np.ndarray]) -> np.ndarray:
    return np.array([len(rows) for rows in rows_of_arms], np.int64)


class CatalogueRefit(Refit[Catalogue]):
    rows_for_own_usual = ENOUGH_ROWS

    def all_arms(self) -> Catalogue:
        (pooled, _), groups = self._of_rewards(), self._groups(self.rows_of_arms)
        design = catalogue_design(self.settings, int(groups.max()) + 1, self._features.shape[1])
        problem = self._problem(
            self.rows_of_arms, groups, self.rows.rewards, *self._for_joint_model(design, pooled)
        )
        counts, new_rows = _counts(self.rows_of_arms), self.status["unfitted"]
        is_large = groups[: len(new_rows)] != POOLED
        job = self._planned(
            problem,
            self._starts(self.previous.fit if self.previous else None, groups),
            new_rows.sum() / counts.sum(),
            newest_arm_share(new_rows * is_large, counts[: len(new_rows)]),
            counts.sum() > ENOUGH_ROWS,
        )
        n_draws = self.settings.n_chains * self.settings.n_draws
        return Catalogue(self._fitted(job, groups, self.rows_of_arms), n_draws, pooled)

    def with_sizes(self, of_events: Catalogue, usual: np.ndarray) -> Catalogue:
        sizes = self.rows.rewards - usual[self.rows.arms]
        events_of, events = [rows[sizes[rows] != 0] for rows in self.rows_of_arms], np.flatnonzero(sizes)
        groups, (likelihood, mean) = self._groups(events_of), self._of_sizes(sizes[events], events)
        design = catalogue_size_design(self.settings, int(groups.max()) + 1, self._features.shape[1])
        earlier = self.previous.sizes.fit if self.previous and self.previous.sizes else None
        job = self._size_job(
            self._problem(events_of, groups, sizes, design, likelihood), self._starts(earlier, groups)
        )
        rate = float(np.average(sizes != 0, weights=self.rows.weights))
        fit = self._fitted(job, groups, events_of)
        return replace(of_events, sizes=CatalogueSizes(fit, usual[: len(self.status)], rate, mean))

    def alone(self, reward_model: Catalogue, arms: list[int]) -> Catalogue:
        """Only their random effects change."""
        effects = {}
        for arm in arms:
            _, rewards, contexts, weights = self.rows.take(self.rows_of_arms[arm])
            effects[arm] = reward_model.fit.effects_given(arm, contexts, rewards, weights, self._rng)
        return replace(reward_model, fit=reward_model.fit.with_effects(effects))

    def with_arm(self, reward_model: Catalogue) -> Catalogue:
        return reward_model.with_arm(self._features[reward_model.n_arms], self._rng)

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

    def _problem(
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
        )

    def _starts(self, earlier: ClusteredModel | None, groups: np.ndarray) -> list[Checkpoint]:
        if earlier is None:
            return []
        origins = np.append(POOLED, earlier.groups[np.flatnonzero(groups)])
        return [regrouped(checkpoint, origins) for checkpoint in earlier.model.checkpoints]

    def _fitted(self, job: Job, groups: np.ndarray, rows_of_arms: list[np.ndarray]) -> ClusteredModel:
        (model,), n_arms = fit_models([job], self.workers), len(self.status)
        assert model.effects is not None
        groups, has_rows = groups[:n_arms], _counts(rows_of_arms[:n_arms]) > 0
        values = np.zeros((n_arms, *model.effects.rule.shape), np.float32)
        is_cluster = has_rows & (groups == POOLED)
        values[is_cluster] = model.effects.values[: np.count_nonzero(is_cluster)]
        values[~has_rows] = prior_effects(model.effects.deviation, int(np.sum(~has_rows)), self._rng)
        return ClusteredModel.of(
            model, model.effects._replace(values=values), self._features[:n_arms], groups
        )
