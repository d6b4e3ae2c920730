"""Against Open Bandit Pipeline itself: its data, its simulator and its evaluation."""

import cProfile
from pathlib import Path

import numpy as np
import obp
import pandas as pd
import pytest
from obp.dataset import SyntheticBanditDataset, linear_behavior_policy, logistic_reward_function
from obp.ope import DoublyRobust, OffPolicyEvaluation, SelfNormalizedInverseProbabilityWeighting
from obp.simulator import run_bandit_simulation
from sklearn.dummy import DummyRegressor

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.ope import OBPPolicy, evaluate
from mabwiser_bart.ope.log import as_log
from mabwiser_bart.ope.scores import score_probabilities

FOREST = BARTForest.paper(n_trees=10, n_chains=1, n_burn=20, n_draws=30)


def bfts(n_arms):
    return MAB(list(range(n_arms)), LearningPolicy.ThompsonSampling(), FOREST, seed=0)


@pytest.fixture
def feedback():
    return SyntheticBanditDataset(
        n_actions=3,
        dim_context=2,
        reward_function=logistic_reward_function,
        behavior_policy_function=linear_behavior_policy,
        random_state=1,
    ).obtain_batch_bandit_feedback(1500)


def open_bandit_sample(logging_policy, n_rows):
    """OBP's own loader fails on pandas 3, so its files are read here."""
    table = pd.read_csv(Path(obp.__file__).parent / f"dataset/obd/{logging_policy}/men/men.csv", nrows=n_rows)
    return {
        "n_rounds": len(table),
        "n_actions": 34,
        "action": table["item_id"].to_numpy(),
        "position": table["position"].to_numpy() - 1,
        "reward": table["click"].to_numpy(),
        "pscore": table["propensity_score"].to_numpy(),
        "context": pd.get_dummies(table.filter(like="user_feature")).to_numpy(dtype=float),
    }


def by_obp(feedback, action_dist, predicted):
    estimators = [SelfNormalizedInverseProbabilityWeighting(), DoublyRobust()]
    values = OffPolicyEvaluation(feedback, estimators).estimate_policy_values(action_dist, predicted)
    return [values["snipw"], values["dr"]]


def test_our_estimators_agree_with_obps(feedback):
    rng = np.random.default_rng(0)
    policy, predicted = rng.dirichlet([0.05] * 3, 1500), rng.normal(size=(1500, 3))
    ours = score_probabilities(as_log(feedback), predicted, policy).estimates()
    assert ours == pytest.approx(by_obp(feedback, policy[:, :, None], predicted[:, :, None]))


def test_bandit_feedback_is_a_log_and_obp_agrees_with_the_result(feedback):
    result = evaluate(
        feedback, {"bfts": bfts(3)}, reward_model=DummyRegressor(strategy="constant", constant=0.4)
    )
    played, row = result.probabilities["bfts"].to_numpy(), result.summary.loc["bfts"]
    assert [row["snips"], row["dr"]] == pytest.approx(
        by_obp(feedback, played[:, :, None], np.full((1500, 3, 1), 0.4))
    )
    truth = (played * feedback["expected_reward"]).sum(axis=1).mean()
    assert row["snips"] == pytest.approx(truth, abs=row["snips_high"] - row["snips_low"])


def test_feedback_without_propensities_is_refused(feedback):
    with pytest.raises(ValueError, match="no 'pscore'"):
        evaluate(feedback | {"pscore": None})


@pytest.mark.parametrize(
    "bandit",
    [
        lambda: MAB(["x", "y", "z"], LearningPolicy.ThompsonSampling(), FOREST),
        lambda: MAB([0, 1, 2], LearningPolicy.LinUCB()),
    ],
)
def test_our_bandit_learns_in_obps_simulation(feedback, bandit):
    best = np.where(feedback["context"][:, 0] > 0, 2, 0)
    feedback["reward"] = (feedback["action"] == best).astype(int)
    action_dist = run_bandit_simulation(feedback, OBPPolicy(bandit()))
    assert (action_dist[500:, :, 0].argmax(axis=1) == best[500:]).mean() > 0.8
    assert by_obp(feedback, action_dist, np.zeros((1500, 3, 1)))[0] > 0.7


def test_the_adapter_fills_three_positions_on_the_open_bandit_sample():
    feedback = open_bandit_sample("random", 600)
    action_dist = run_bandit_simulation(feedback, OBPPolicy(bfts(34), len_list=3))
    assert action_dist.shape == (600, 34, 3)
    assert (action_dist.sum(axis=1) == 1).all()
    assert action_dist.sum(axis=2).max() == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("logging_policy", ["random", "bts"])
def test_the_open_bandit_samples_are_evaluated(logging_policy):
    feedback = open_bandit_sample(logging_policy, 10_000)
    result = evaluate(feedback, {"bfts": bfts(34)}, n_bootstrap=50)
    assert len(result.summary) == 1 + 1 + 34
    assert result.summary.loc["logged", "snips"] == pytest.approx(feedback["reward"].mean())
    assert "position" in result.importances.index
    at_each_position = np.repeat(result.probabilities["bfts"].to_numpy()[:, :, None], 3, axis=2)
    snips, _ = by_obp(feedback, at_each_position, np.zeros_like(at_each_position))
    assert result.summary.loc["bfts", "snips"] == pytest.approx(snips)
    assert any("too thin" in warning for warning in result.warnings) == (logging_policy == "bts")


def test_obp_computes_the_estimates_only_on_request_and_they_are_the_same(feedback):
    def calls_and_summary(**options):
        with cProfile.Profile() as profile:
            summary = evaluate(feedback, ["fitted:linucb"], n_bootstrap=30, **options).summary
        return {entry.code for entry in profile.getstats()}, summary

    (own_calls, own), (obp_calls, by_it) = calls_and_summary(), calls_and_summary(through_obp=True)
    assert DoublyRobust.estimate_policy_value.__code__ in obp_calls - own_calls
    pd.testing.assert_frame_equal(own, by_it, rtol=1e-9)
