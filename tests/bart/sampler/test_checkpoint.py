import numpy as np
from hypothesis import given

from mabwiser_bart.bart.model.likelihood import Gaussian, Scale
from mabwiser_bart.bart.sampler.checkpoint import checkpoint_of
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.training_set import make_training_set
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
def test_a_chain_moves_to_other_rows_and_repairs_empty_leaves(design, n_rows, seed):
    before, _ = random_training_set(design, 700, seed)
    after, _ = random_training_set(design, n_rows, seed + 1)
    assert_state_is_whole(after, start_state(after, checkpoint_of(swept(before, 50), before), 0))


def test_a_chain_keeps_its_fit_when_the_reward_scale_moves():
    before, contexts = random_training_set(JOINT, 700, 0)
    places, groups = naive.real_rows(before)
    state, target = swept(before, 50), before.rows.target[places].astype(float)
    after = make_training_set(
        JOINT, contexts, CATEGORICAL, np.arange(700), target, Gaussian(Scale(0.3, 2.0)), groups
    )
    moved = assert_state_is_whole(after, start_state(after, checkpoint_of(state, before), 0))
    np.testing.assert_allclose(0.3 + 2 * moved, assert_state_is_whole(before, state), atol=1e-5)
