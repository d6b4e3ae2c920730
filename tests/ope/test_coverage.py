"""A small version of the study in examples/ope_coverage.py."""

import pytest

from examples import ope_coverage


def test_estimates_are_unbiased_and_intervals_cover():
    table = ope_coverage.coverage(200, learners={}, n_bootstrap=200)
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()
    assert table["covers_mean"].between(0.89, 0.995).all()
    assert table["covers_mean"].mean() == pytest.approx(0.95, abs=0.025)


def test_a_learners_estimate_is_unbiased_and_covered():
    table = ope_coverage.coverage(30, learners={"linucb": "linucb"}, n_bootstrap=200).loc["linucb"]
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()
    assert (table["covers_mean"] >= 0.8).all()


def test_shuffled_rewards_show_no_gain_unless_the_log_itself_is_resampled():
    gains = ope_coverage.false_gains(6, ope_coverage.MEMORISER, n_replays_of_resamples=1).loc["knearest"]
    assert abs(gains["scores", "mean"]) < 0.025
    assert gains["log", "mean"] > 0.04


def test_no_learner_gains_on_shuffled_rewards():
    learners = ope_coverage.LEARNERS | ope_coverage.MEMORISER | {"treebandit": "treebandit"}
    gaps = ope_coverage.false_gain(0, learners)
    assert (gaps[["snips_low", "dr_low"]] < 0).all(axis=None)
