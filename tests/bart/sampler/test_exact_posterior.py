"""On problems small enough to list every tree, the sampler visits each as often as it should."""

import math
from collections import Counter

import numpy as np
import pytest

from mabwiser_bart import Prior
from mabwiser_bart.bart.model.forest import OWN, SHARED, Design
from mabwiser_bart.bart.model.split_prior import split_concentration
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.recording import empty_recorder, recorded, with_room
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from tests.bart import naive

N_CHAINS, N_SWEEPS = 20, 50_000
NAN = np.nan
TABLES = {
    "numbers": ([[0, 0], [0, 1], [1, 0], [1, 1], [2, 1], [2, 1]], [False, False]),
    "gaps and categories": ([[0, 0], [NAN, 0], [1, 1], [1, 1], [NAN, 2], [0, 0]], [False, True]),
}
TARGET = [-0.5, -0.1, 0.0, 0.15, 0.5, 0.1]


def visits(training, state, n_moves, known):
    """How often one chain visited each combination of trees, and took each step between two.

    ``known`` keeps the trees of each fingerprint for the next chain.
    """
    sweep = Sweep(split_concentration(training.design.prior), 1.0, n_moves)
    recorder = empty_recorder(state, N_SWEEPS)
    run_sweeps(state, recorder, 200, sweep, False)
    while recorder.used[2] < N_SWEEPS:
        recorder = with_room(recorder, state)
        run_sweeps(state, recorder, N_SWEEPS - recorder.used[2], sweep, True)
    draws = recorded(recorder)
    fingerprint = np.zeros(N_SWEEPS, np.uint64)
    for last in draws.last_split.T.astype(np.int64):
        for back in range(6):
            split = np.where(draws.leaf[last] > back, last - back, 0)
            code = (
                draws.rule[split].astype(np.uint64) * 64
                + draws.source[split]
                + 32 * (split > 0).astype(np.uint64)
            )
            fingerprint = fingerprint * np.uint64(0x9E3779B97F4A7C15) + code
    marks, first, path = np.unique(fingerprint, return_index=True, return_inverse=True)
    n_trees = draws.last_split.shape[1]
    for mark, draw in zip(marks.tolist(), first, strict=True):
        if mark not in known:
            known[mark] = tuple(
                naive.nested(naive.stored_splits(draws, draw, tree)) for tree in range(n_trees)
            )
    states = [known[mark] for mark in marks.tolist()]
    seen, steps = Counter(), Counter()
    taken, counts = np.unique(path[:-1] * len(states) + path[1:], return_counts=True)
    for step, count in zip(taken.tolist(), counts.tolist(), strict=True):
        before, after = states[step // len(states)], states[step % len(states)]
        seen[before] += count
        steps[before, after] += count
    return seen, steps


def assert_each_move_is_balanced(steps_of_chains, exact):
    """One tree's chain is reversible, so each move goes uphill as often as downhill.

    Visits alone barely notice a wrong swap, because the other moves make up for it.
    """
    net_uphill = np.zeros((N_CHAINS, 3))
    for chain, steps in enumerate(steps_of_chains):
        for (before, after), count in steps.items():
            if before in exact and after in exact:
                old, new = sorted(naive.rules(before[0])), sorted(naive.rules(after[0]))
                move = 0 if len(old) != len(new) else 1 if old != new else 2  # grow or prune, change, swap
                net_uphill[chain, move] += count * np.sign(round(math.log(exact[after] / exact[before]), 6))
    error = net_uphill.std(axis=0, ddof=1) / np.sqrt(N_CHAINS)
    assert (np.abs(net_uphill.mean(axis=0)) <= 5 * error).all()


def assert_visits_match(training, fix_covariance=None, n_moves=None):
    runs, accepted, known = [], 0, {}
    for seed in range(N_CHAINS):
        state = start_state(training, initial_checkpoint(training), seed)
        if fix_covariance:
            fix_covariance(state)
        runs.append(visits(training, state, n_moves, known))
        accepted += state.trees.move_counts[:, :, 1].sum(axis=0)
    assert accepted.min() > 1000, "a move was hardly used"

    exact = naive.exact_posterior(training, state.covariance, state.noise.precision**-0.5)
    chains, steps = zip(*runs, strict=True)
    if len(state.forests) == 1 and not training.design.prior.linear:
        assert_each_move_is_balanced(steps, exact)
    if training.design.prior.empty_leaves:  # compare given that the tree is among those listed
        chains = [Counter({trees: chain[trees] for trees in exact}) for chain in chains]
        assert min(chain.total() for chain in chains) > N_SWEEPS / 2
        chains = [+chain for chain in chains]
    assert {trees for chain in chains for trees in chain} <= {
        trees for trees, chance in exact.items() if chance
    }
    expected = np.array(list(exact.values()))
    observed = np.array([[chain[trees] for trees in exact] for chain in chains], float)
    observed /= observed.sum(axis=1, keepdims=True)
    assert np.abs(observed.mean(axis=0) - expected).sum() / 2 < 0.03

    # Trees one by one, and in classes, which shows up a small error that many rare trees share.
    classes = [np.arange(len(exact)) == np.flatnonzero(expected > 0.004)[:, None]]
    for label in (lambda tree: len(naive.features(tree)), lambda tree: tree and tree[0]):
        labels = [tuple(map(label, trees)) for trees in exact]
        classes.append(np.array([[one == kind for one in labels] for kind in set(labels)]))
    members = np.concatenate(classes)
    members = members[members @ expected > 0.004]
    errors = observed @ members.T - members @ expected
    z = errors.mean(axis=0) / (errors.std(axis=0, ddof=1) / np.sqrt(N_CHAINS))
    assert np.abs(z).max() < 5.5  # Student's t with 19 degrees: 1 in 40,000 for each of some 100


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(("depth", "split"), [("geometric", "dirichlet"), ("classic", "uniform")])
def test_one_tree_follows_the_exact_posterior(table, depth, split):
    contexts, categorical = TABLES[table]
    prior = Prior(depth=depth, split=split, max_bins=2, noise=0.25)
    assert_visits_match(naive.training_set_of(Design(prior, 1), contexts, TARGET, categorical))


@pytest.mark.parametrize(("depth", "split"), [("geometric", "uniform"), ("classic", "dirichlet")])
def test_with_the_likelihood_off_it_follows_the_prior(depth, split):
    contexts, categorical = TABLES["gaps and categories"]
    prior = Prior(depth=depth, split=split, max_bins=2, noise=1e8)
    assert_visits_match(naive.training_set_of(Design(prior, 1), contexts, TARGET, categorical))


def test_a_tree_that_may_have_empty_leaves_follows_the_exact_posterior():
    prior = Prior(max_bins=2, noise=0.25, empty_leaves=True)
    assert_visits_match(naive.training_set_of(Design(prior, 1), TABLES["numbers"][0][:4], TARGET[:4]))


def fixed_covariance(state):
    parts, groups = state.covariance.parts, state.covariance.groups
    parts["is_learned"], parts["common_variance"] = False, 0.08
    parts["common_variance"][OWN] = 0  # own leaves have no common factor
    groups["own_variance"], groups["loading"] = [0.02, 0.05], [1.2, -0.7]
    state.noise.precision[:] = [0.2**-2, 0.3**-2]


@pytest.mark.parametrize(("n_own", "linear"), [(0, False), (0, True), (1, True)])
def test_shared_trees_own_trees_and_linear_term_follow_the_exact_posterior(n_own, linear):
    contexts = [[0, 0], [1, 0], [1, 1], [0, 0], [0, 0], [1, 1]] if n_own else TABLES["gaps and categories"][0]
    design = Design(Prior(max_bins=2, noise=0.25, linear=linear), n_own, n_shared=1, n_groups=2)
    training = naive.training_set_of(design, contexts, TARGET, [False, True], np.array([0, 0, 0, 1, 1, 1]))
    assert_visits_match(training, fixed_covariance)


@pytest.mark.parametrize("n_moves", [1, 4])
def test_fast_moves_follow_the_exact_posterior_along_a_row_of_cuts(n_moves):
    """Shifts reach both ends of the first feature, which has gaps; the other has levels."""
    contexts = [[0, 0], [1, 0], [2, 1], [3, 1], [NAN, 1]]
    prior = Prior(max_bins=3, noise=0.25, alpha=0.3)
    training = naive.training_set_of(Design(prior, 1), contexts, TARGET[:5], [False, True])
    assert_visits_match(training, n_moves=n_moves)


def test_fast_moves_on_weighted_rows_follow_the_exact_posterior():
    design = Design(Prior(max_bins=2, noise=0.25, linear=True), 0, n_shared=1, n_groups=2)
    groups, weights = np.array([0, 0, 0, 1, 1, 1]), np.array([3, 0.2, 1, 0.5, 2, 1])
    training = naive.training_set_of(design, TABLES["numbers"][0], TARGET, None, groups, weights=weights)
    assert_visits_match(training, fixed_covariance, n_moves=2)


def test_a_model_of_sizes_with_a_group_that_has_no_rows_follows_the_exact_posterior():
    prior = Prior(max_bins=2, noise=0.25, linear=True, empty_leaves=True)
    design = Design(prior, 0, n_shared=1, n_groups=2, alike=(SHARED,))
    training = naive.training_set_of(design, TABLES["numbers"][0][:4], TARGET[:4], None, np.ones(4, int))
    assert_visits_match(training, fixed_covariance, n_moves=2)
