import numpy as np
from hypothesis import given

from tests.bart import naive
from tests.bart.chains import (
    PLAIN,
    designs,
    random_training_set,
    seeds,
    sizes,
)


@given(designs, sizes, seeds)
def test_bins_and_terms_match_their_definitions(design, n_rows, seed):
    training, contexts = random_training_set(design, n_rows, seed)
    places, _ = naive.real_rows(training)
    assert np.array_equal(training.rows.bins[:, places], naive.bins_of(training.binning, contexts))
    np.testing.assert_allclose(
        training.rows.terms[:, places], naive.terms_of(training.terms, contexts), atol=1e-6
    )


def test_cuts_are_distinct_quantiles_below_the_maximum():
    training, contexts = random_training_set(PLAIN, 700, 0)
    for feature in (0, 1, 3):
        quantiles = np.unique(np.nanquantile(contexts[:, feature], np.arange(100) / 100))
        expected = quantiles[quantiles < np.nanmax(contexts[:, feature])]
        np.testing.assert_allclose(
            training.binning.cuts[feature, : training.binning.n_cuts[feature]], expected
        )


def test_rules_send_gaps_either_way_and_single_out_categories():
    training = naive.training_set_of(
        PLAIN, [[0, 7], [0, 8], [1, 9], [np.nan, np.nan]], [0, 1, 2, 3], [False, True]
    )
    bins = training.rows.bins[:, :4]
    left = {(rule >> 16, *np.flatnonzero(naive.matches(rule, bins))) for rule in training.rules.code}
    assert left == {(0, 0, 1), (0, 0, 1, 3), (0, 3), (1, 0), (1, 1), (1, 2), (1, 3)}
