"""Random effects beside a tree follow the posterior that listing and quadrature give."""

import numpy as np

from mabwiser_bart import Prior
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.model.random_effects import LOG_SPREAD, prior_medians
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.recording import empty_recorder, with_room
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from tests.bart import naive

N_CHAINS, N_SWEEPS = 20, 20_000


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
        recorder = empty_recorder(state, N_SWEEPS)
        run_sweeps(state, recorder, 200, sweep, False)
        while recorder.used[2] < N_SWEEPS:
            recorder = with_room(recorder, state)
            run_sweeps(state, recorder, N_SWEEPS - recorder.used[2], sweep, True)
        rule, deviation, values = recorder.effects
        shares = [np.mean(rule[1] == listed) for listed in naive.effect_rules(training)]
        means.append([*shares, *np.log(deviation).mean(axis=1), values[0, 0].mean()])
    exact, error = exact_means(training, state), np.std(means, axis=0, ddof=1) / np.sqrt(N_CHAINS)
    assert (np.abs(np.mean(means, axis=0) - exact) < 5 * error).all() and error.max() < 0.03
    assert np.abs(exact[-3:-1] - np.log(prior_medians(design))).min() > 0.15, "the rows tell nothing"
