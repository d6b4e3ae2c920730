import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mabwiser_bart.ope import Log, evaluate
from mabwiser_bart.ope.intervals import interval
from mabwiser_bart.ope.log import assignment_of
from tests.ope.conftest import changed, small_bfts


@pytest.mark.parametrize("is_cost", [False, True])
@pytest.mark.parametrize("n_events", [0, 1, 5])
def test_a_rare_events_bound_is_about_the_exact_binomial_one(n_events, is_cost):
    rng = np.random.default_rng(0)
    order = rng.permutation(2000)
    events = np.r_[np.arange(1000) < n_events, np.arange(1000) < 8][order]
    result = evaluate(Log(np.repeat([0, 1], 1000)[order], events ^ is_cost, 0.5))
    row, exact = result.summary.loc["always:0"], stats.beta.ppf(0.975, n_events + 1, 1000 - n_events)
    assert (1 - row["snips_low"] if is_cost else row["snips_high"]) == pytest.approx(exact, rel=0.1)


def test_two_arms_without_events_may_still_differ():
    arms = np.random.default_rng(0).integers(3, size=3000)
    gap = evaluate(Log(arms, (arms == 2) & (np.arange(3000) < 20), 1 / 3)).gaps("always:0").loc["always:1"]
    assert gap["snips_low"] < -0.003 and gap["snips_high"] > 0.003


def test_a_clean_logs_intervals_are_hardly_wider_than_its_percentiles(log):
    result = evaluate(log, ["linucb"])
    for name, row in result.summary.iterrows():
        low, high = interval(result.resamples.loc[name].to_numpy(), log.n_clusters)
        assert 1 <= (row["snips_high"] - row["snips_low"]) / (high - low)[0] < 1.1


def test_the_gap_to_the_best_arm_allows_for_hindsight():
    """Among twenty equal arms the seemingly best one seems to beat the logged policy, which it does not."""
    naive, allowed = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        result = evaluate(Log(rng.integers(20, size=3000), rng.normal(size=3000), 0.05), n_bootstrap=200)
        naive.append(result.gaps(result.summary["snips"].idxmax()).loc["logged"])
        allowed.append(result.gaps("best-arm").loc["logged"])
    naive, allowed = pd.DataFrame(naive), pd.DataFrame(allowed)
    assert allowed["snips"].tolist() == pytest.approx(naive["snips"].tolist())
    assert (allowed["snips_high"] > naive["snips_high"]).all()
    assert (allowed["snips_high"] < 0).sum() < (naive["snips_high"] < 0).sum() / 2


def test_estimated_propensities_undo_a_loggers_leaning():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 4000)
    arms = 1 * (rng.random(4000) < np.where(abs(x) > 0.5, 0.8, 0.2))
    with pytest.warns(UserWarning, match="nothing else drove the choice"):
        result = evaluate(Log(arms, abs(x) + rng.normal(0, 0.3, 4000), "estimated", x[:, None]))
    gap = result.gaps("always:0").loc["always:1"]  # 0.3 without weights
    assert -0.08 < gap["snips_low"] < 0 < gap["snips_high"] < 0.08


@pytest.mark.parametrize("name", ["bfts", "linucb", "knearest", "treebandit"])
def test_a_fitted_policy_earns_what_its_best_arm_earns(log, name):
    label = f"fitted:{name}"
    result = evaluate(log, {label: small_bfts} if name == "bfts" else [label], n_replays=2)
    played, row = result.probabilities[label], result.summary.loc[label]
    truth = 0.1 + 0.7 * np.where(log.contexts["x"] > 0.5, played["b"], played["a"]).mean()
    assert row["snips_low"] < truth < row["snips_high"] and truth > 0.72
    assert result.gaps("best-arm").loc[label, "snips_low"] > 0


def test_no_reward_of_a_user_shapes_a_fitted_policys_choice_for_that_user(log):
    own = log.cluster_indices == 7
    before, after = (
        evaluate(changed(log, rewards=rewards), ["fitted:lints"], n_bootstrap=0).probabilities["fitted:lints"]
        for rewards in (log.rewards, log.rewards + 1000 * own)
    )
    assert before[own].equals(after[own]) and not before.equals(after)


def test_a_log_whose_propensities_move_over_time_is_known_as_adaptive(log):
    moving = log.propensities * np.linspace(0.5, 1.5, len(log))
    shuffled = np.random.default_rng(0).permutation(moving)
    logs = [changed(log, propensities=chances) for chances in (moving, shuffled, log.propensities)]
    assert [assignment_of(each).is_adaptive for each in logs] == [True, False, False]
