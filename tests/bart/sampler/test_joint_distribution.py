"""Geweke's test: sweeping and redrawing the targets in turn must leave the prior as it is."""

from functools import partial

import numba
import numpy as np
import pytest

from mabwiser_bart import Prior
from mabwiser_bart.bart.data.binning import EVERY_BIN
from mabwiser_bart.bart.data.levels import Factor
from mabwiser_bart.bart.model.forest import INTERCEPT, OWN, SHARED, SLOPE, Design
from mabwiser_bart.bart.model.leaf_prior import (
    ALIKE_FLOOR,
    ALIKE_SHAPE,
    CAP,
    FLOOR,
    LEVEL_SHAPE,
    SCALE_SHAPE,
    SHAPE,
    prior_means,
)
from mabwiser_bart.bart.model.likelihood import NOISE_DEGREES
from mabwiser_bart.bart.model.random_effects import LOG_SPREAD, SCALE_SPREAD, factor_medians, prior_medians
from mabwiser_bart.bart.model.split_prior import split_concentration
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.effects import ChainEffects
from mabwiser_bart.bart.sampler.recording import empty_recorder
from mabwiser_bart.bart.sampler.start import rebuild_residual, start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from tests.bart import naive

ALIKE = Design(
    Prior(linear=True, empty_leaves=True), 1, n_shared=2, n_groups=3, alike=(OWN, SHARED, SLOPE, INTERCEPT)
)
N_BATCHES, BATCH, N_PRIOR_DRAWS = 40, 1500, 2500
DESIGNS = {
    "many trees": Design(Prior(split="uniform"), 20),
    "dirichlet": Design(Prior(depth="classic", concentration=2), 4),
    "shared": Design(Prior(split="uniform"), 0, n_shared=4, n_groups=3),
    "shared, own and linear": Design(Prior(linear=True, empty_leaves=True), 2, n_shared=2, n_groups=3),
}


def statistics(draws):
    """A row per draw. Bounded or logarithmic, since the prior's tails are heavy."""
    fit, noise, uses, own, common, loading_variance, loading, effect_rules, deviations = map(
        np.array, zip(*draws, strict=True)
    )
    squashed = np.tanh(3 * fit[:, [0, 1, -1]])
    first, second = np.triu_indices(3)
    variance = np.dstack([own, common, loading_variance])
    return np.column_stack(
        [
            squashed[:, 0],
            squashed[:, first] * squashed[:, second],
            np.log(noise),
            uses.sum(axis=(1, 2)),
            uses[:, :, 0].sum(axis=1) ** 2,
            np.log(variance[:, variance[0] > 0]),
            np.tanh(loading[:, :, 0]),
            np.log(deviations),
            np.log(deviations) ** 2,
            effect_rules[:, 1:] >> 16,
        ]
    )


def prior_covariance(training, rng):
    means, n_groups = (
        np.transpose(prior_means(training.design, len(training.terms.feature))),
        training.design.n_groups,
    )
    variance = np.repeat(means, [n_groups, 1, 1], axis=1)
    if training.design.n_shared:
        for part, kind in zip(*np.nonzero(means), strict=True):
            columns = [slice(n_groups), slice(-2, -1), slice(-1, None)][kind]
            is_alike = part in training.design.alike
            shape = ALIKE_SHAPE if is_alike and kind != 1 else SCALE_SHAPE
            floor = ALIKE_FLOOR if is_alike and kind == 0 else FLOOR[part]
            is_heavy = training.design.prior.heavy_tails and (part, kind) == (INTERCEPT, 0)
            tail, cap = (LEVEL_SHAPE, np.inf) if is_heavy else (SHAPE, CAP)
            while True:
                scale = rng.gamma(shape, means[part, kind] / shape)
                drawn = tail * scale / rng.gamma(tail, size=len(variance[part, columns]))
                if scale > floor * means[part, kind] and drawn.max() < cap * means[part, kind]:
                    break
            variance[part, columns] = drawn
    return variance, rng.normal(1, np.sqrt(variance[:, -1:]), (4, n_groups))


def from_the_prior(training, rng):
    design, (places, groups) = training.design, naive.real_rows(training)
    bins, (variance, loading) = training.rows.bins[:, places], prior_covariance(training, rng)

    def vector(part):
        common = rng.normal(0, np.sqrt(variance[part, -2]))
        return rng.normal(loading[part] * common, np.sqrt(variance[part, :-2]))[groups]

    fit, features, forests = np.zeros(len(places)), [], naive.forest_rows(training)
    for number, rows in enumerate(forests):
        part = SHARED if design.n_shared and number == len(forests) - 1 else OWN
        n_trees, n_usable = (
            (design.n_own, training.n_usable_within) if part == OWN else (design.n_shared, None)
        )
        for tree in naive.prior_forest(training, n_trees, bins, rows, rng, n_usable):
            features += naive.features(tree)
            fit += sum(leaf * vector(part) for leaf in naive.leaves(tree, bins, rows))
    for number, column in enumerate(training.rows.terms[:, places]):
        fit += column * vector(SLOPE if number else INTERCEPT)
    rules, deviations = np.full(design.n_effects, EVERY_BIN), prior_medians(design)
    for effect in range(design.n_effects):
        if effect:
            chances = naive.effect_rules(training)
            rules[effect] = rng.choice(list(chances), p=list(chances.values()))
        deviations[effect] *= rng.lognormal(0, LOG_SPREAD)
        values = rng.normal(0, deviations[effect], len(training.cluster_sizes))
        fit += values @ naive.cluster_members(training) * naive.matches(rules[effect], bins)
    for factor, levels, medians in zip(design.factors, training.levels, factor_medians(design), strict=True):
        common, own = medians * rng.lognormal(0, LOG_SPREAD, 2)
        n_levels = len(levels.first_cell) - 1
        scales = rng.lognormal(0, SCALE_SPREAD * (not factor.is_walk), (2, design.n_groups))
        values = rng.normal(0, common, (n_levels, 1)) * scales[0]
        values += rng.normal(0, own * scales[1], (n_levels, design.n_groups))
        values = (values * np.sqrt(levels.steps[:, None])).cumsum(axis=0) if factor.is_walk else values
        fit += values[np.searchsorted(levels.first_cell, levels.cell_of_row[places], "right") - 1, groups]
        deviations = np.append(deviations, [common, own, *scales.ravel()])
    noise = np.sqrt(
        training.noise_prior.squares
        / rng.chisquare(NOISE_DEGREES + training.likelihood.noise_rows, design.n_groups)
    )
    uses = [np.bincount(features, minlength=len(bins))]
    return fit, noise, uses, variance[:, :-2], variance[:, -2], variance[:, -1], loading, rules, deviations


def bound(kernel, *arguments):
    """numba would find the arguments' types at each call, which takes longer than these small sweeps."""
    return partial(kernel.compile(tuple(map(numba.typeof, arguments))), *arguments)


def from_the_sampler(training, rng, n_moves):
    places, groups = naive.real_rows(training)
    root_weights = np.sqrt(naive.row_weights(training))
    state = start_state(training, initial_checkpoint(training), 1)
    recorder, concentration = empty_recorder(state, 0), split_concentration(training.design.prior)
    parts, members = state.covariance[:2]
    variances = members["own_variance"], parts["common_variance"], parts["loading_variance"]
    watched = state.split_counts.uses, *variances, members["loading"]
    effects = ChainEffects(training, state, initial_checkpoint(training), 0)
    sweep = bound(run_sweeps, state, recorder, 2, Sweep(concentration, 0.6, n_moves), False)
    rebuild = bound(rebuild_residual, state)
    for _ in range((N_BATCHES + 1) * BATCH):
        effects.update()
        sweep()
        fit, noise = state.rows.target[places] - state.residual.stored[places], state.noise.precision**-0.5
        rules = np.array([each.rule[0] for each in effects.of_clusters], int)
        deviations = [each.deviation[0] for each in effects.of_clusters]
        deviations += [
            value for each in effects.of_factors for value in (*each.deviation, *each.scales.ravel())
        ]
        yield fit, noise, *(array.copy() for array in watched), rules, deviations
        state.rows.target[places] = fit + noise[groups] / root_weights * rng.standard_normal(len(places))
        rebuild()
        effects.take_from_residual()


@pytest.mark.parametrize(
    ("name", "n_moves"),
    [
        *((name, None) for name in DESIGNS),
        ("dirichlet", 3),
        ("shared, own and linear", 2),
    ],
)
def test_sweeps_leave_the_joint_distribution_unchanged(name, n_moves):
    """Fast moves run on weighted rows."""
    assert_prior_is_kept(DESIGNS[name], n_moves)


def test_the_priors_of_events_and_sizes_are_kept_too():
    assert_prior_is_kept(ALIKE, 2, noise_rows=6.0)


def test_heavy_tailed_levels_and_whitened_slopes_keep_the_prior():
    prior = Prior(linear=True, empty_leaves=True, whiten=True, heavy_tails=True)
    assert_prior_is_kept(Design(prior, 1, n_shared=2, n_groups=3), 2)


def test_random_effects_and_features_of_clusters_keep_the_prior():
    """A small prior noise lets the effects show in the rows."""
    design = Design(Prior(linear=True, empty_leaves=True), 1, 2, 2, n_effects=4, n_cluster_features=1)
    assert_prior_is_kept(design, 2, clusters=[3, 1, 2], noise=0.3)


def test_people_and_periods_keep_the_prior():
    factors = Factor(3, False), Factor(4, True, True)
    design = Design(Prior(linear=True, empty_leaves=True), 1, 2, 2, factors=factors, unsplit=(3, 4))
    assert_prior_is_kept(design, 2, noise=0.3)


def assert_prior_is_kept(design, n_moves, noise_rows=0.0, clusters=(), noise=1.0):
    """The weights add up to each group's rows, as the degrees of freedom of its noise do."""
    rng = np.random.default_rng(0)
    contexts = np.column_stack([rng.random(12), rng.random(12), np.arange(12) % 3])
    contexts[2, 1] = np.nan
    groups = np.arange(12) * design.n_groups // 12
    weights = np.tile([0.25, 2.0, 0.5, 1.25], 3) if n_moves else None
    if design.factors:
        contexts = np.column_stack(
            [contexts, [0, 0, 1, 2, 3, 3, 0, 1, 1, 4, 4, 4], [1, 2, 2, 2, 6, 6, 1, 1, 6, 6, 6, 6]]
        )
    if clusters or design.factors:
        weights = np.tile([0.25, 2.0, 0.75], 4)
    training = naive.training_set_of(
        design,
        contexts,
        rng.normal(size=12),
        np.arange(contexts.shape[1]) == 2,
        groups,
        noise,
        weights,
        noise_rows,
        clusters,
    )

    independent = statistics(from_the_prior(training, rng) for _ in range(N_PRIOR_DRAWS))
    chain = statistics(from_the_sampler(training, rng, n_moves))
    batches = chain.reshape(N_BATCHES + 1, BATCH, -1)[1:].mean(axis=1)
    error = np.sqrt(batches.var(axis=0, ddof=1) / N_BATCHES + independent.var(axis=0) / N_PRIOR_DRAWS)
    gap, spread = np.abs(batches.mean(axis=0) - independent.mean(axis=0)), independent.std(axis=0)
    assert (gap <= 4.5 * error + 1e-9).all()
    assert (error <= 0.12 * spread + 1e-9).all(), "too few sweeps to tell"
