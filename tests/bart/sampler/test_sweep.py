import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mabwiser_bart import Prior
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.model.tree import MAX_LEAVES
from tests.bart import naive
from tests.bart.chains import (
    CATEGORICAL,
    JOINT,
    assert_state_is_whole,
    designs,
    random_training_set,
    seeds,
    sizes,
    swept,
)


@given(designs, sizes, seeds)
def test_sweeps_keep_the_state_whole(design, n_rows, seed):
    training, _ = random_training_set(design, n_rows, seed)
    assert_state_is_whole(training, swept(training, 60, seed))


def test_leaves_of_many_rows_are_drawn_at_their_means():
    rng = np.random.default_rng(0)
    level, means = rng.choice(3, (400_000, 1), p=[0.9, 0.0999, 0.0001]), np.array([0.4, -0.3, 0.1])
    target = means[level[:, 0]]
    training = naive.training_set_of(Design(Prior(noise=1e-3), 10), level, target, [True])
    fit = assert_state_is_whole(training, swept(training, 250))
    np.testing.assert_allclose(fit, means[training.rows.bins[0, : len(target)] - 1], atol=1e-3)


def test_trees_stop_at_the_most_leaves():
    contexts = np.random.default_rng(0).random((2000, 3))
    prior = Prior(depth="classic", alpha=0.99, beta=0, noise=0.01)
    training = naive.training_set_of(Design(prior, 2), contexts, np.sin(9 * contexts).sum(axis=1))
    state = swept(training, 2000)
    assert state.trees.n_leaves.max() == MAX_LEAVES
    assert_state_is_whole(training, state)


@given(designs, sizes, seeds, st.booleans())
def test_fast_sweeps_keep_the_state_whole_and_use_only_the_priors_rules(design, n_rows, seed, weighted):
    training, _ = random_training_set(design, n_rows, seed, weighted)
    state = swept(training, 60, seed, n_moves=4)
    assert_state_is_whole(training, state)
    for nodes, n_leaves in zip(state.trees.nodes, state.trees.n_leaves, strict=True):
        assert np.isin(nodes["rule"][1:n_leaves], training.rules.code).all()


def test_weights_follow_their_rows_when_a_large_group_is_ordered():
    training, contexts = random_training_set(JOINT, 60_000, 0)
    places, groups = naive.real_rows(training)
    target = np.round(np.tanh(contexts[:, 0]) / 3, 3)
    training = naive.training_set_of(JOINT, contexts, target, CATEGORICAL, groups, weights=1 + target)
    np.testing.assert_allclose(naive.row_weights(training), 1 + training.rows.target[places], atol=1e-5)
    assert_state_is_whole(training, swept(training, 30, n_moves=4))
