import numpy as np

from mabwiser_bart.bart.data.rows import ORDERED_FROM, TILE
from tests.bart import naive
from tests.bart.chains import (
    CATEGORICAL,
    JOINT,
    assert_state_is_whole,
    swept,
    table,
)


def test_a_large_group_is_ordered_so_that_leaves_miss_tiles():
    rng = np.random.default_rng(0)
    contexts, groups = table(ORDERED_FROM + 4000, rng), np.repeat([0, 1, 2], [300, ORDERED_FROM + 3000, 700])
    target = np.round(np.tanh(contexts[:, 0]) / 3 + rng.normal(0, 0.05, len(groups)), 3)
    training = naive.training_set_of(JOINT, contexts, target, CATEGORICAL, groups)
    rows, (places, _) = training.rows, naive.real_rows(training)
    given = np.vstack(
        [groups, target, naive.bins_of(training.binning, contexts), naive.terms_of(training.terms, contexts)]
    )
    laid_out = np.vstack([groups, rows.target[places], rows.bins[:, places], rows.terms[:, places]])
    mix = rng.normal(size=len(given))
    np.testing.assert_allclose(np.sort(mix @ laid_out), np.sort(mix @ given), atol=1e-5)
    tiles = rows.bins[0, rows.first_tile[1] * TILE : (rows.first_tile[2] - 1) * TILE].reshape(-1, TILE)
    assert (tiles < 20).any(axis=1).mean() < 0.4
    assert_state_is_whole(training, swept(training, 60))
