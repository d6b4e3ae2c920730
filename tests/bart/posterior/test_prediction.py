import numpy as np
import pytest
from hypothesis import given

from mabwiser_bart.bart.fit import Job, fit_models
from mabwiser_bart.bart.posterior.validation import check_model
from mabwiser_bart.bart.sampler.chain import ChainPlan
from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.bart.sampler.start import start_state
from tests.bart import naive
from tests.bart.chains import (
    JOINT,
    PLAIN,
    assert_state_is_whole,
    designs,
    random_training_set,
    seeds,
    sizes,
    table,
)


@given(designs, sizes, seeds)
def test_all_three_ways_to_predict_agree_with_the_naive_one(design, n_rows, seed):
    training, _ = random_training_set(design, n_rows, seed)
    runs = [
        ChainPlan(10, 19, seed + chain, None, True) for chain in range(2)
    ]  # two blocks and part of a third
    (model,) = fit_models([Job(training, runs)], Workers())
    check_model(model, 4, design.n_groups, 38)
    rng = np.random.default_rng(seed)
    contexts, draw_of_row = table(30, rng) * [3, 1, 2, 0], rng.integers(0, 38, 30)
    in_tiles = model.evaluate(contexts)
    np.testing.assert_allclose(in_tiles, naive.predictions(model, contexts), atol=1e-5)
    assert np.array_equal(model.evaluate(contexts[:5]), in_tiles[:, :, :5])
    assert np.array_equal(
        model.evaluate(contexts, draw_of_row)[:, 0], in_tiles[:, draw_of_row, np.arange(30)]
    )


@pytest.mark.parametrize("design", [PLAIN, JOINT])
def test_a_stored_draw_is_the_fit_of_the_chain(design):
    training, contexts = random_training_set(design, 700, 0)
    (model,) = fit_models([Job(training, [ChainPlan(20, 5, 0, None, True)])], Workers())
    fit = assert_state_is_whole(training, start_state(training, model.checkpoints[0], 0))
    groups = naive.real_rows(training)[1]
    np.testing.assert_allclose(model.evaluate(contexts)[groups, -1, np.arange(700)], fit, atol=1e-5)
