"""Small problems and chains that the sampler's tests share."""

import numpy as np
from hypothesis import strategies as st

from mabwiser_bart import Prior
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.model.tree import MAX_LEAVES
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.recording import empty_recorder
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps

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


def random_training_set(design, n_rows, seed, weighted=False):
    rng = np.random.default_rng(seed)
    contexts = table(n_rows, rng)
    target = np.sin(3 * contexts[:, 0]) / 3 + (contexts[:, 2] == 1) / 3 + rng.normal(0, 0.05, n_rows)
    groups = np.sort(rng.integers(0, design.n_groups, n_rows))
    weights = rng.choice([0.3, 1, 4], n_rows) if weighted and n_rows else None
    return naive.training_set_of(design, contexts, target, CATEGORICAL, groups, weights=weights), contexts


def swept(training, n_sweeps, seed=0, n_moves=None):
    state = start_state(training, initial_checkpoint(training), seed)
    run_sweeps(state, empty_recorder(state, 0), n_sweeps, Sweep(1.0, 1.0, n_moves), False)
    return state


def assert_state_is_whole(training, state):
    """Masks, counts, depths, the split_counts and the residual all follow from the trees. Returns the fit."""
    (places, groups), leaves = naive.real_rows(training), state.leaves
    bins, weights = training.rows.bins[:, places], naive.row_weights(training)
    fit = np.einsum("tr,tr->r", training.rows.terms[:, places], state.coefficients[:, groups])
    for index, (forest, seen) in enumerate(zip(state.forests, naive.forest_rows(training), strict=True)):
        slots, features = list(leaves.free[index, : forest["n_free"]]), []
        for number in range(forest["first_tree"], forest["end_tree"]):
            nodes = state.trees.nodes[number, : state.trees.n_leaves[number]]
            reached = naive.leaf_numbers(nodes[["rule", "source"]][1:].tolist(), bins)
            features += list(nodes["rule"][1:] >> 16)
            assert (0.5 ** nodes["depth"].astype(float)).sum() == 1
            for leaf, slot in enumerate(nodes["slot"]):
                rows = seen & (reached == leaf)
                assert rows.any() or len(nodes) == 1 or training.design.prior.empty_leaves
                assert np.array_equal(naive.bits(leaves.mask[slot])[places] & seen, rows)
                for group in range(forest["first_group"], forest["end_group"]):
                    assert leaves.n_rows[slot, group] == (rows & (groups == group)).sum()
                    assert np.isclose(
                        leaves.weight[slot, group], weights[rows & (groups == group)].sum(), atol=1e-3
                    )
                fit[rows] += leaves.value[slot, groups[rows]]
                slots.append(slot)
        assert len(set(slots)) == len(slots) == (forest["end_tree"] - forest["first_tree"] + 1) * MAX_LEAVES
        assert sorted(state.split_counts.features[index, : forest["n_splits"]]) == sorted(features)
    residual = training.rows.target[places] - fit
    np.testing.assert_allclose(state.residual.stored[places], residual, atol=2e-5)
    squares = np.bincount(groups, weights * residual**2, training.design.n_groups)
    np.testing.assert_allclose(state.residual.squares, squares, rtol=1e-3, atol=1e-5)
    return fit
