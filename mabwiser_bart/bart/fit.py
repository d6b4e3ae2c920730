"""Fitting several models at once: every chain of every model is one task."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .data.levels import NO_COLUMN
from .data.linear_terms import INTERCEPT_ONLY
from .model.random_effects import COMMON, OWN_CELL, EffectDraws
from .posterior.fitted_model import NO_DRIFT, Model
from .posterior.level_draws import LevelDraws, unseen_values
from .posterior.prediction import Predictor
from .sampler.chain import Chain, ChainPlan
from .sampler.parallel import Workers, run_chains, work
from .sampler.recording import pool
from .sampler.training_set import TrainingSet


class Job(NamedTuple):
    training: TrainingSet
    plans: list[ChainPlan]


def chain_seed(*keys: int) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1, np.uint64)[0])


def _level_draws(training: TrainingSet, chains: list[Chain], seed: int) -> Iterator[LevelDraws]:
    """Without the strangers among the rows, who never come back."""
    rng = np.random.default_rng(seed)
    for at, (factor, levels) in enumerate(zip(training.design.factors, training.levels, strict=True)):
        parts = zip(*(chain.factors[at] for chain in chains), strict=True)
        deviation, scales, common, own = (np.concatenate(arrays, axis=-1) for arrays in parts)
        first_cell = levels.first_cell[: len(levels.keys) + 1]
        cells = slice(first_cell[-1])
        yield LevelDraws(
            factor.column,
            factor.is_walk,
            levels.usual_gap,
            levels.keys,
            first_cell,
            levels.group_of_cell[cells],
            common[: len(levels.keys)],
            own[cells],
            scales[COMMON].copy(),
            unseen_values(np.vstack([deviation[OWN_CELL] * scales[OWN_CELL], deviation[COMMON]]), rng),
        )


def _pooled(job: Job, chains: list[Chain]) -> Model:
    training = job.training
    draws = pool([chain.draws for chain in chains])
    draws.coefficients[1:] = training.of_terms(draws.coefficients[1:])
    effects = zip(*(chain.effects for chain in chains), strict=True)
    predictor = Predictor(draws, training.shown_binning, training.terms, training.design.n_own)
    levels, drift = list(_level_draws(training, chains, job.plans[0].seed)), NO_DRIFT
    if levels and levels[-1].column == NO_COLUMN:
        periods = levels.pop()
        own = periods.own.reshape(-1, *draws.noise.shape)  # (period, group, draw)
        predictor = _at_level(predictor, own[-1])
        drift = np.array([periods.keys, (own - own[-1]).mean(axis=(1, 2))])
    return Model(
        predictor,
        training.likelihood,
        np.sum([chain.move_counts for chain in chains], axis=0),
        tuple(chain.checkpoint for chain in chains if chain.checkpoint is not None),
        EffectDraws(*(np.concatenate(arrays, axis=-1) for arrays in effects))
        if training.design.n_effects
        else None,
        tuple(levels),
        drift,
    )


def _at_level(predictor: Predictor, level: np.ndarray) -> Predictor:
    """With a (group, draw) level in its intercepts, where it costs a prediction nothing."""
    if len(predictor.terms.feature):
        predictor.draws.coefficients[0] += level
        return predictor
    return predictor._replace(
        draws=predictor.draws._replace(coefficients=level[None].copy()), terms=INTERCEPT_ONLY
    )


def fit_models(jobs: list[Job], workers: Workers) -> list[Model]:
    """Run the largest models first, and pool each as soon as its chains are in, to free their memory."""
    order = sorted(range(len(jobs)), key=lambda job: -work(jobs[job].training, jobs[job].plans[0]))
    tasks = [(jobs[job].training, plan) for job in order for plan in jobs[job].plans]
    with closing(run_chains(tasks, workers)) as chains:
        models = {job: _pooled(jobs[job], [next(chains) for _ in jobs[job].plans]) for job in order}
        if models:
            next(chains, None)  # lets joblib end its call in good order
    return [models[job] for job in range(len(jobs))]
