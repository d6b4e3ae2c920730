from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.compare import compare
from mabwiser_bart.compare.problem import Stream
from mabwiser_bart.compare.simulation import Prober, best_arm_shares, cumulative_importance, interval_measures
from tests.compare.conftest import SMALL_FOREST


@pytest.mark.parametrize("spread", [1.0, 0.5])
def test_coverage_length_and_calibration_of_a_known_belief(spread):
    rng = np.random.default_rng(0)
    measures = interval_measures(rng.normal(0, spread, (1000, 1000, 2)), rng.normal(size=(1000, 2)))
    levels = np.arange(1, 10) / 10
    error = np.abs(2 * norm.cdf(spread * norm.ppf(0.5 + levels / 2)) - 1 - levels).mean()
    assert measures["coverage"] == pytest.approx(2 * norm.cdf(1.96 * spread) - 1, abs=0.03)
    assert measures["interval_length"] == pytest.approx(3.92 * spread, rel=0.02)
    assert measures["calibration_error"] == pytest.approx(error, abs=0.025)


def test_tied_arms_share_a_draws_vote():
    np.testing.assert_array_equal(best_arm_shares(np.array([[[1, 1, 0]], [[2, 0, 0]]])), [[0.75, 0.25, 0]])


def test_policy_change_is_zero_when_nothing_is_learned_and_one_when_the_best_arm_flips():
    contexts = np.random.default_rng(0).random((200, 1))
    prober, policy = (
        Prober(Stream([0, 1], pd.DataFrame(contexts), None, None, pd.DataFrame(contexts[:5]), None)),
        make_policy("lints", [0, 1]),
    )
    for rewards in ([0, 1], [0, 1], [1, 0]):
        policy.fit([0, 1] * 100, rewards * 100, contexts)
        prober.probe(policy, 200)
    np.testing.assert_array_equal(prober.series()["policy_change"], [np.nan, 0, 1])
    assert "coverage" not in prober.series()


def test_the_frontier_ranks_features_within_each_arm():
    np.testing.assert_allclose(
        cumulative_importance(np.array([[0.8, 0.0], [0.2, 0.4], [0.0, 0.6]])), [0.7, 1, 1]
    )


def test_each_policy_gets_the_measures_that_it_has(probed):
    last = probed.diagnostics().query("round == 600").groupby("policy").mean(numeric_only=True)
    assert sorted(set(probed.diagnostics()["round"])) == [200, 500, 600]
    assert list(last.index) == ["bfts", "lints"] and last.loc["bfts"].notna().all()
    assert np.isnan(last.loc["lints", "r_hat"]) and 0 < last.loc["lints", "coverage"] < 1
    assert probed.inclusion().groupby(["problem", "replication"])["share"].last().tolist() == pytest.approx(
        [1] * 4
    )


def test_the_regret_plot_draws_each_policys_mean(probed):
    ax = probed.plot_regret("linear", Figure().add_subplot())
    ends = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    assert ends == pytest.approx(
        probed.select("linear").summary().set_index("policy")["regret"].to_dict(), rel=1e-3
    )


def test_every_plot_has_labels_and_a_legend(probed):
    result = probed.select("linear")
    plots = [result.plot_time, result.plot_coverage, result.plot_inclusion]
    for ax in [*(plot(ax=Figure().add_subplot()) for plot in plots), result.plot_diagnostic("r_hat")]:
        assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend().get_texts()[0].get_text() == "bfts"


def test_a_plot_that_cannot_be_drawn_says_why(probed):
    with pytest.raises(ValueError, match="name one of"):
        probed.plot_regret()
    with pytest.raises(ValueError, match="no runs of the problem 'adult'"):
        probed.plot_regret("adult")
    with pytest.raises(ValueError, match="needs diagnostics=True and a policy that has it"):
        probed.select("linear", "knearest").plot_coverage()


def test_a_probe_during_the_round_robin_start_is_empty():
    policies = {"bfts": replace(SMALL_FOREST, initial_pulls=70)}
    table = compare("linear", policies, rounds=220, reps=1, diagnostics=True).diagnostics()
    assert list(table["coverage"].isna()) == [True, False]
