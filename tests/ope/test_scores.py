import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

from mabwiser_bart.ope import Log
from mabwiser_bart.ope.intervals import running_estimates
from mabwiser_bart.ope.scorer import overlap_figures
from mabwiser_bart.ope.scores import cross_fitted_rewards, score_probabilities
from tests.ope.conftest import changed

TINY = Log([0, 1, 2, 0], [1, 0, 2, 3], [0.5, 0.25, 0.25, 0.5])
POLICY = np.array([[0.5, 0.25, 0.25], [0, 1, 0], [0.25, 0.25, 0.5], [0, 0.5, 0.5]])  # weights 1, 4, 2, 0
PREDICTED = np.array([[2, 4, 0], [1, 0.5, 1], [0, 4, 1], [9, 1, 3]])


def test_estimates_on_a_tiny_log_are_the_formulas():
    scores = score_probabilities(TINY, PREDICTED, POLICY)
    snips = (1 * 1 + 4 * 0 + 2 * 2 + 0 * 3) / (1 + 4 + 2 + 0)
    dr = ((2 + 1 * (1 - 2)) + (0.5 + 4 * (0 - 0.5)) + (1.5 + 2 * (2 - 1)) + (2 + 0)) / 4
    assert scores.estimates() == pytest.approx([snips, dr])
    on_two_rows = [1 / 5, (1 - 1.5) / 2]
    np.testing.assert_allclose(
        running_estimates(scores.terms(), np.array([2, 4])), [on_two_rows, [snips, dr]]
    )


def test_overlap_figures_on_a_tiny_log_are_the_formulas():
    figures = overlap_figures([score_probabilities(TINY, PREDICTED, POLICY)])
    assert figures["effective_size"] == pytest.approx(7**2 / (1 + 16 + 4))
    assert (figures["match_rate"], figures["weight_50"], figures["weight_max"]) == (0.5, 1.5, 4)


@pytest.mark.parametrize("regressor", [None, DummyRegressor()])
def test_no_reward_of_a_user_shapes_that_users_predictions(log, regressor):
    own = log.cluster_indices == 7
    before = cross_fitted_rewards(log, regressor, seed=0)
    after = cross_fitted_rewards(changed(log, rewards=log.rewards + 100 * own), regressor, seed=0)
    np.testing.assert_array_equal(before[own], after[own])
    assert (before != after).any(axis=1).mean() == 0.5


def test_the_reward_model_is_one_an_arm(log):
    slopes = np.array([1, -2, 0])
    truth = log.contexts[["x"]].to_numpy() * slopes
    linear = changed(log, rewards=truth[np.arange(len(log)), log.arm_indices])
    np.testing.assert_allclose(cross_fitted_rewards(linear, None, seed=0), truth, atol=0.02)
