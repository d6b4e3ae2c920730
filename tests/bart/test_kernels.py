"""Each kernel against its naive version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mabwiser_bart import Prior
from mabwiser_bart.bart import generator
from mabwiser_bart.bart.chain import Run
from mabwiser_bart.bart.draws import empty_recorder
from mabwiser_bart.bart.fitting import Job, fit_models
from mabwiser_bart.bart.jit import kernel
from mabwiser_bart.bart.locality import ORDERED_FROM
from mabwiser_bart.bart.position import cold_position, position_of
from mabwiser_bart.bart.prior import NOISE_DEGREES, NOISE_QUANTILE
from mabwiser_bart.bart.prior_function import draw_prior_function
from mabwiser_bart.bart.problem import Design, make_problem
from mabwiser_bart.bart.scale import Scale, linear_noise, robust_scale
from mabwiser_bart.bart.start import start_state
from mabwiser_bart.bart.sweep import run_sweeps
from mabwiser_bart.bart.tiles import TILE
from mabwiser_bart.bart.trees import MAX_LEAVES
from mabwiser_bart.bart.validity import check_model
from mabwiser_bart.bart.workers import Workers

from . import naive

PLAIN = Design(Prior(), 5)
JOINT = Design(Prior(linear=True, empty_leaves=True), 2, n_shared=3, n_groups=3)
CATEGORICAL = np.array([False, False, True, False])
designs, seeds = st.sampled_from([PLAIN, JOINT]), st.integers(0, 2**32)
sizes = st.sampled_from([0, 1, 2, 3, 40, 255, 256, 257, 700])


def table(n_rows, rng):
    """Numbers, numbers with gaps and ties, categories with gaps, and a constant."""
    contexts = np.column_stack([rng.normal(size=n_rows), *rng.integers(0, 5, (2, n_rows)), np.ones(n_rows)])
    contexts[:, 1:3][rng.random((n_rows, 2)) < 0.2] = np.nan
    return contexts


def random_problem(design, n_rows, seed):
    rng = np.random.default_rng(seed)
    contexts = table(n_rows, rng)
    target = np.sin(3 * contexts[:, 0]) / 3 + (contexts[:, 2] == 1) / 3 + rng.normal(0, 0.05, n_rows)
    groups = np.sort(rng.integers(0, design.n_groups, n_rows))
    return naive.problem_of(design, contexts, target, CATEGORICAL, groups), contexts


def swept(problem, n_sweeps, seed=0):
    state = start_state(problem, cold_position(problem), seed)
    run_sweeps(state, empty_recorder(state, 0), n_sweeps, 1.0, 1.0, False)
    return state


def assert_state_is_whole(problem, state):
    """Masks, counts, depths, the urn and the residual all follow from the trees. Returns the fit."""
    (places, groups), leaves = naive.real_rows(problem), state.leaves
    bins = problem.rows.bins[:, places]
    fit = np.einsum("tr,tr->r", problem.rows.terms[:, places], state.coefficients[:, groups])
    for index, (forest, seen) in enumerate(zip(state.forests, naive.forest_rows(problem), strict=True)):
        slots, features = list(leaves.free[index, : forest["n_free"]]), []
        for number in range(forest["first_tree"], forest["end_tree"]):
            nodes = state.trees.nodes[number, : state.trees.n_leaves[number]]
            reached = naive.leaf_numbers(nodes[["rule", "source"]][1:].tolist(), bins)
            features += list(nodes["rule"][1:] >> 16)
            assert (0.5 ** nodes["depth"].astype(float)).sum() == 1
            for leaf, slot in enumerate(nodes["slot"]):
                rows = seen & (reached == leaf)
                assert rows.any() or len(nodes) == 1 or problem.design.prior.empty_leaves
                assert np.array_equal(naive.bits(leaves.mask[slot])[places] & seen, rows)
                for group in range(forest["first_group"], forest["end_group"]):
                    assert leaves.n_rows[slot, group] == (rows & (groups == group)).sum()
                fit[rows] += leaves.value[slot, groups[rows]]
                slots.append(slot)
        assert len(set(slots)) == len(slots) == (forest["end_tree"] - forest["first_tree"] + 1) * MAX_LEAVES
        assert sorted(state.urn.features[index, : forest["n_splits"]]) == sorted(features)
    residual = problem.rows.target[places] - fit
    np.testing.assert_allclose(state.residual.stored[places], residual, atol=2e-5)
    squares = np.bincount(groups, residual**2, problem.design.n_groups)
    np.testing.assert_allclose(state.residual.squares, squares, rtol=1e-3, atol=1e-5)
    return fit


@given(designs, sizes, seeds)
def test_sweeps_keep_the_state_whole(design, n_rows, seed):
    problem, _ = random_problem(design, n_rows, seed)
    assert_state_is_whole(problem, swept(problem, 60, seed))


def test_leaves_of_many_rows_are_drawn_at_their_means():
    rng = np.random.default_rng(0)
    level, means = rng.choice(3, (400_000, 1), p=[0.9, 0.0999, 0.0001]), np.array([0.4, -0.3, 0.1])
    target = means[level[:, 0]]
    problem = naive.problem_of(Design(Prior(noise=1e-3), 10), level, target, [True])
    fit = assert_state_is_whole(problem, swept(problem, 250))
    np.testing.assert_allclose(fit, means[problem.rows.bins[0, : len(target)] - 1], atol=1e-3)


def test_a_large_group_is_ordered_so_that_leaves_miss_tiles():
    rng = np.random.default_rng(0)
    contexts, groups = table(ORDERED_FROM + 4000, rng), np.repeat([0, 1, 2], [300, ORDERED_FROM + 3000, 700])
    target = np.round(np.tanh(contexts[:, 0]) / 3 + rng.normal(0, 0.05, len(groups)), 3)
    problem = naive.problem_of(JOINT, contexts, target, CATEGORICAL, groups)
    rows, (places, _) = problem.rows, naive.real_rows(problem)
    given = np.vstack(
        [groups, target, naive.bins_of(problem.grid, contexts), naive.terms_of(problem.terms, contexts)]
    )
    laid_out = np.vstack([groups, rows.target[places], rows.bins[:, places], rows.terms[:, places]])
    mix = rng.normal(size=len(given))
    np.testing.assert_allclose(np.sort(mix @ laid_out), np.sort(mix @ given), atol=1e-5)
    tiles = rows.bins[0, rows.first_tile[1] * TILE : (rows.first_tile[2] - 1) * TILE].reshape(-1, TILE)
    assert (tiles < 20).any(axis=1).mean() < 0.4
    assert_state_is_whole(problem, swept(problem, 60))


def test_trees_stop_at_the_most_leaves():
    contexts = np.random.default_rng(0).random((2000, 3))
    prior = Prior(depth="classic", alpha=0.99, beta=0, noise=0.01)
    problem = naive.problem_of(Design(prior, 2), contexts, np.sin(9 * contexts).sum(axis=1))
    state = swept(problem, 2000)
    assert state.trees.n_leaves.max() == MAX_LEAVES
    assert_state_is_whole(problem, state)


@given(designs, sizes, seeds)
def test_bins_and_terms_match_their_definitions(design, n_rows, seed):
    problem, contexts = random_problem(design, n_rows, seed)
    places, _ = naive.real_rows(problem)
    assert np.array_equal(problem.rows.bins[:, places], naive.bins_of(problem.grid, contexts))
    np.testing.assert_allclose(
        problem.rows.terms[:, places], naive.terms_of(problem.terms, contexts), atol=1e-6
    )


def test_cuts_are_distinct_quantiles_below_the_maximum():
    problem, contexts = random_problem(PLAIN, 700, 0)
    for feature in (0, 1, 3):
        quantiles = np.unique(np.nanquantile(contexts[:, feature], np.arange(100) / 100))
        expected = quantiles[quantiles < np.nanmax(contexts[:, feature])]
        np.testing.assert_allclose(problem.grid.cuts[feature, : problem.grid.n_cuts[feature]], expected)


def test_rules_send_gaps_either_way_and_single_out_categories():
    problem = naive.problem_of(PLAIN, [[0, 7], [0, 8], [1, 9], [np.nan, np.nan]], [0, 1, 2, 3], [False, True])
    bins = problem.rows.bins[:, :4]
    left = {(rule >> 16, *np.flatnonzero(naive.matches(rule, bins))) for rule in problem.rules.code}
    assert left == {(0, 0, 1), (0, 0, 1, 3), (0, 3), (1, 0), (1, 1), (1, 2), (1, 3)}


@given(designs, sizes, seeds)
def test_all_three_ways_to_predict_agree_with_the_naive_one(design, n_rows, seed):
    problem, _ = random_problem(design, n_rows, seed)
    runs = [Run(10, 19, seed + chain, None, True) for chain in range(2)]  # two strips and part of a third
    (model,) = fit_models([Job(problem, runs)], Workers())
    check_model(model, 4, design.n_groups, 38)
    rng = np.random.default_rng(seed)
    contexts, chosen = table(30, rng) * [3, 1, 2, 0], rng.integers(0, 38, 30)
    in_tiles = model.evaluate(contexts)
    np.testing.assert_allclose(in_tiles, naive.predictions(model, contexts), atol=1e-5)
    assert np.array_equal(model.evaluate(contexts[:5]), in_tiles[:, :, :5])
    assert np.array_equal(model.evaluate(contexts, chosen)[:, 0], in_tiles[:, chosen, np.arange(30)])


@pytest.mark.parametrize("design", [PLAIN, JOINT])
def test_a_stored_draw_is_the_fit_of_the_chain(design):
    problem, contexts = random_problem(design, 700, 0)
    (model,) = fit_models([Job(problem, [Run(20, 5, 0, None, True)])], Workers())
    fit = assert_state_is_whole(problem, start_state(problem, model.positions[0], 0))
    groups = naive.real_rows(problem)[1]
    np.testing.assert_allclose(model.evaluate(contexts)[groups, -1, np.arange(700)], fit, atol=1e-5)


@given(designs, sizes, seeds)
def test_a_chain_moves_to_other_rows_and_repairs_empty_leaves(design, n_rows, seed):
    before, _ = random_problem(design, 700, seed)
    after, _ = random_problem(design, n_rows, seed + 1)
    assert_state_is_whole(after, start_state(after, position_of(swept(before, 50), before), 0))


def test_a_chain_keeps_its_fit_when_the_reward_scale_moves():
    before, contexts = random_problem(JOINT, 700, 0)
    places, groups = naive.real_rows(before)
    state, target = swept(before, 50), before.rows.target[places].astype(float)
    after = make_problem(JOINT, contexts, CATEGORICAL, np.arange(700), target, Scale(0.3, 2.0), groups)
    moved = assert_state_is_whole(after, start_state(after, position_of(state, before), 0))
    np.testing.assert_allclose(0.3 + 2 * moved, assert_state_is_whole(before, state), atol=1e-5)


@kernel
def fill_with_draws(state, shape, out):
    for at in range(out.shape[1]):
        out[0, at], out[1, at] = generator.uniform(state), generator.normal(state)
        out[2, at], out[3, at] = generator.gamma(state, shape), generator.below(state, 7)


@pytest.mark.parametrize("shape", [1.5, 400.0])
def test_random_numbers_follow_their_distributions(shape):
    draws = np.empty((4, 1_000_000))
    fill_with_draws(np.array([1], np.uint64), shape, draws)
    for sample, law in zip(draws, (stats.uniform(), stats.norm(), stats.gamma(shape)), strict=False):
        assert stats.kstest(sample, law.cdf).pvalue > 1e-4
    assert stats.chisquare(np.bincount(draws[3].astype(int))).pvalue > 1e-4
    n_far = int((np.abs(draws[1]) > 3.8).sum())
    assert stats.binomtest(n_far, draws.shape[1], 2 * stats.norm.sf(3.8)).pvalue > 1e-4


def test_reference_noise_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    contexts = rng.random((50, 3)) * [1, 1e3, 1e9]
    target = contexts[:, 0] / 2 + rng.normal(0, 0.1, 50)
    squares = np.linalg.lstsq(np.column_stack([np.ones(50), contexts / contexts.max(axis=0)]), target)[1][0]
    assert linear_noise(contexts, target) == pytest.approx(np.sqrt(squares / 46), abs=1e-5)
    assert linear_noise(contexts[:3], target[:3]) == pytest.approx(target[:3].std(ddof=1))
    assert stats.chi2.cdf(NOISE_QUANTILE, NOISE_DEGREES) == pytest.approx(0.1)


def test_a_group_with_equal_targets_has_a_fixed_noise_that_falls_with_its_rows():
    groups = np.repeat([0, 1, 2], [3, 99, 10])
    target = (np.arange(112) == 111) * 1.0
    problem = make_problem(
        JOINT, np.zeros((112, 4)), CATEGORICAL, np.arange(112), target, Scale(0, 1), groups, 0.25
    )
    assert problem.noise_is_fixed.tolist() == [True, True, False]
    np.testing.assert_allclose(problem.reference_noise, [0.25, 0.1, 0.25])


def test_robust_scale_ignores_one_huge_reward_but_not_rare_clicks():
    rewards = np.random.default_rng(0).exponential(size=1000)
    assert robust_scale(np.append(rewards, 1e6)).width == pytest.approx(robust_scale(rewards).width, rel=0.05)
    clicks = np.arange(1000) < 3
    assert robust_scale(clicks * 1.0).width == pytest.approx(4 * clicks.std())


def test_functions_from_the_prior_have_its_spread():
    contexts = np.random.default_rng(0).random((50, 4))
    values = np.array([draw_prior_function(contexts, seed) for seed in range(100)])
    assert values.std() == pytest.approx(0.25, rel=0.15)
