"""Random effects beside a tree follow the posterior that listing and quadrature give."""

import numpy as np
import pytest

from mabwiser_bart import Prior
from mabwiser_bart.bart.data.levels import Factor
from mabwiser_bart.bart.fit import Job, fit_models
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.model.prior import signal_variance
from mabwiser_bart.bart.model.random_effects import LOG_SPREAD, factor_medians, prior_medians
from mabwiser_bart.bart.sampler.chain import ChainPlan
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.effects import ChainEffects
from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.bart.sampler.recording import empty_recorder
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from tests.bart import naive

N_CHAINS, N_SWEEPS = 20, 2000


def exact_means(training, state):
    """Of each rule's indicator, both log deviations, and the first cluster's intercept."""
    places, _ = naive.real_rows(training)
    bins, target, members = (
        training.rows.bins[:, places],
        training.rows.target[places],
        naive.cluster_members(training),
    )
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(24)
    logs = np.log(prior_medians(training.design)) + LOG_SPREAD * np.stack(
        np.meshgrid(nodes, nodes), -1
    ).reshape(-1, 2)
    variances, together, rules = np.exp(2 * logs), members.T @ members, naive.effect_rules(training)
    total = np.zeros(len(rules) + 3)
    for _, prior, base in naive.listed_forests(training, state.covariance, state.noise.precision**-0.5):
        for at, (rule, chance) in enumerate(rules.items()):
            matches = naive.matches(rule, bins)
            parts = np.array([together, together * np.outer(matches, matches)])
            matrices = base + np.tensordot(variances, parts, 1)
            solved = np.linalg.inv(matrices) @ target
            density = np.exp(-solved @ target / 2) / np.sqrt(np.linalg.det(matrices))
            mass = prior * chance * np.outer(node_weights, node_weights).ravel() * density
            total[at] += mass.sum()
            total[-3:] += mass @ np.column_stack([logs, variances[:, 0] * (solved @ members[0])])
    return total / total[:-3].sum()


def test_rules_deviations_and_values_follow_the_exact_posterior():
    design = Design(Prior(max_bins=2, noise=0.1), 0, 1, n_effects=2, n_cluster_features=1)
    contexts = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [1, 0, 0], [0, 1, 1]]
    target, weights = [0.4, 0.1, 0.2, -0.4, -0.1, 0.1], np.array([2, 0.5, 1, 1, 1.5, 1])
    training = naive.training_set_of(
        design, contexts, target, [False, True, True], weights=weights, clusters=[3, 2, 1]
    )
    means, sweep = [], Sweep(1.0, 1.0, 2)
    for seed in range(N_CHAINS):
        state = start_state(training, initial_checkpoint(training), seed)
        state.covariance.parts["is_learned"] = False
        effects = ChainEffects(training, state, initial_checkpoint(training), N_SWEEPS)
        recorder = empty_recorder(state, 0)
        for draw in range(-100, N_SWEEPS):
            effects.update()
            run_sweeps(state, recorder, 1, sweep, False)
            effects.record(slice(max(draw, 0), max(draw, 0) + 1))
        rule, deviation, values = effects.cluster_draws
        shares = [np.mean(rule[1] == listed) for listed in naive.effect_rules(training)]
        means.append([*shares, *np.log(deviation).mean(axis=1), values[0, 0].mean()])
    exact, error = exact_means(training, state), np.std(means, axis=0, ddof=1) / np.sqrt(N_CHAINS)
    assert (np.abs(np.mean(means, axis=0) - exact) < 5 * error).all() and error.max() < 0.03
    assert np.abs(exact[-3:-1] - np.log(prior_medians(design))).min() > 0.15, "the rows tell nothing"


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("is_walk", [True, False])
def test_people_and_periods_follow_the_exact_posterior(is_walk, linear):
    """One cell has no rows, periods are unevenly spaced, and one person is a stranger."""
    factor = Factor(1, is_walk, True)
    design = Design(Prior(max_bins=2, noise=0.15, linear=linear), 0, 1, 2, factors=(factor,), unsplit=(1,))
    levels = np.array([1, 1, 2, 5 if is_walk else np.nan, 1, 5, 5, 5])
    contexts, groups = np.column_stack([np.arange(8) % 2, levels]), np.arange(8) // 4
    target, weights = [0.4, 0.3, 0.1, -0.3, 0.1, -0.2, -0.3, -0.4], np.array([2, 0.5, 1, 1, 1.5, 1, 0.5, 0.5])
    training = naive.training_set_of(design, contexts, target, [True, False], groups, weights=weights)
    places, _ = naive.real_rows(training)
    target, same_group = training.rows.target[places], groups[:, None] == groups
    together = (levels[:, None] == levels) | np.eye(8, dtype=bool)
    if is_walk:  # the median gap is 2
        together = np.minimum.outer(levels - 1, levels - 1) / 2
    scales = np.ones((2, 2)) if is_walk else np.array([[0.7, 1.3], [1.5, 0.8]])
    loading, own = scales[:, groups]
    parts = np.array([together * np.outer(loading, loading), together * same_group * own**2])
    start = same_group * signal_variance(design.prior) * (is_walk and not linear)

    means = []
    for seed in range(N_CHAINS):
        state = start_state(training, initial_checkpoint(training), seed)
        state.covariance.parts["is_learned"] = False
        effects, recorder = (
            ChainEffects(training, state, initial_checkpoint(training), 0),
            empty_recorder(state, 0),
        )
        (effect,), draws = effects.of_factors, []
        effect.scales[:] = scales
        effects._learned = [effect._replace(n_scale_moves=0)]  # the joint test moves them
        for _ in range(N_SWEEPS):
            effects.update()
            run_sweeps(state, recorder, 1, Sweep(1.0, 1.0, 2), False)
            fit = target - state.residual.stored[places]
            draws.append([*np.log(effects.of_factors[0].deviation), *fit, *fit**2])
        means.append(np.mean(draws[50:], axis=0))

    nodes, node_weights = np.polynomial.hermite_e.hermegauss(32)
    logs = np.log(factor_medians(design)) + LOG_SPREAD * np.stack(np.meshgrid(nodes, nodes), -1).reshape(
        -1, 2
    )
    noise, total, mass_so_far = 1 / (state.noise.precision[groups] * weights), 0, 0
    for _, prior, base in naive.listed_forests(training, state.covariance, state.noise.precision**-0.5):
        matrices = base + start + np.tensordot(np.exp(2 * logs), parts, 1)
        inverses = np.linalg.inv(matrices)
        solved = inverses @ target
        density = np.exp(-solved @ target / 2) / np.sqrt(np.linalg.det(matrices))
        mass = prior * np.outer(node_weights, node_weights).ravel() * density
        fit, variance = target - noise * solved, noise - noise**2 * np.einsum("nii->ni", inverses)
        total, mass_so_far = (
            total + mass @ np.hstack([logs, fit, fit**2 + variance]),
            mass_so_far + mass.sum(),
        )
    exact, error = total / mass_so_far, np.std(means, axis=0, ddof=1) / np.sqrt(N_CHAINS)
    assert (np.abs(np.mean(means, axis=0) - exact) < 5 * error).all() and error.max() < 0.03
    assert np.abs(exact[:2] - np.log(factor_medians(design))).max() > 0.15, "the rows tell nothing"


@pytest.mark.parametrize("n_rows", [5, 300])
def test_stored_draws_of_people_and_periods_are_what_the_chain_had_fitted(n_rows):
    """With almost no noise the draws must give back the targets, also after the residual is rebuilt."""
    rng = np.random.default_rng(0)
    people, periods, groups = rng.integers(40, size=300), rng.integers(6, size=300), np.arange(300) // 100
    target = rng.normal(0, 0.1, (40, 3))[people, groups] + rng.normal(0, 0.1, (6, 3))[periods, groups]
    factors = Factor(0, False), Factor(1, True)
    design = Design(Prior(noise=0.002, linear=True), 0, 1, 3, factors=factors, unsplit=(0, 1))
    contexts = np.column_stack([people, periods]).astype(float)
    training = naive.training_set_of(design, contexts, target, [True, False], groups)
    (model,) = fit_models([Job(training, [ChainPlan(900, 200, 0, has_fast_moves=True)])], Workers())
    asked = rng.permutation(300)[:n_rows]
    draws = model.evaluate(contexts[asked])[groups[asked], :, np.arange(n_rows)]
    assert np.abs(draws - target[asked, None]).max() < 0.01
    single = model.evaluate(contexts[asked], np.full(n_rows, 7))[groups[asked], 0, np.arange(n_rows)]
    np.testing.assert_allclose(single, draws[:, 7], atol=1e-6)
