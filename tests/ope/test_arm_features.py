from functools import partial

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.ope import Log, OBPPolicy, evaluate
from mabwiser_bart.ope.memory import LEARNED
from mabwiser_bart.ope.scorer import cautions_about

pytest.importorskip("obp")
pytestmark = pytest.mark.filterwarnings("ignore:overlap is too thin", "ignore:no estimate")

ITEMS = pd.DataFrame({"genre": np.resize(["jazz", "rock"], 20)})
FITTED = "fitted:bfts-tuned"


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    small = partial(BARTForest.tuned, n_trees=8, n_arm_trees=8, n_burn=40, n_chains=2)
    monkeypatch.setattr(BARTForest, "tuned", small)


def rows(seed, n_rows=800):
    rng = np.random.default_rng(seed)
    arms, likes_rock = rng.integers(20, size=n_rows), rng.integers(2, size=n_rows)
    return arms, (arms % 2 == likes_rock) + rng.normal(0, 0.1, n_rows), pd.DataFrame({"rock": likes_rock})


def log_of(seed):
    arms, rewards, contexts = rows(seed)
    return Log(arms, rewards, 1 / 20, contexts)


def bandit():
    return MAB(list(range(20)), LearningPolicy.ThompsonSampling(), BARTForest.tuned(), arm_features=ITEMS)


def test_features_reach_the_tuned_forest_alone_and_key_its_stored_replays(tmp_path):
    run = partial(evaluate, log_of(0), [FITTED, "bfts-tuned", "no-context"], n_bootstrap=0, store=tmp_path)
    first = run(arm_features=ITEMS)
    assert first.importances.index.tolist() == ["rock", "genre"]
    assert first.importances.loc["genre", FITTED] > 0.3 and first.summary.loc[FITTED, "snips"] > 0.9
    again = run(arm_features=ITEMS.rename(index=str).to_dict("index") | {"new": {"genre": "ska"}})
    pd.testing.assert_frame_equal(again.importances, first.importances)
    assert len(list(tmp_path.iterdir())) == 3
    run(arm_features=ITEMS.assign(genre=np.resize(["jazz", "jazz", "rock"], 20)))
    assert len(list(tmp_path.iterdir())) == 5


def test_bad_or_unused_features_are_told():
    with pytest.raises(ValueError, match="no row for the arm 0"):
        evaluate(log_of(0), [FITTED], arm_features=ITEMS[1:])
    with pytest.warns(UserWarning, match="none of the policies uses"):
        evaluate(log_of(0), ["no-context"], arm_features=ITEMS, n_bootstrap=0)


@pytest.mark.parametrize("removed", [[], [0, 1, 7]])
def test_a_bandit_with_features_is_a_policy_unless_it_has_learned_the_log(removed):
    new, honest, flattered = bandit(), bandit(), bandit()
    honest.fit(*rows(1))
    flattered.fit(*rows(0))
    for mab in (new, honest, flattered):
        for arm in removed:
            mab.remove_arm(arm)
    learners = {"new": new, "fitted:new": new, "warm": honest, "spoilt": flattered}
    result = evaluate(log_of(0), learners, frozen={"honest": honest, "flattered": flattered}, n_bootstrap=0)
    assert result.reasons == {"spoilt": LEARNED, "flattered": LEARNED}
    assert (result.summary.loc[["fitted:new", "warm", "honest"], "snips"] > 0.9).all()
    assert not result.probabilities["new"][removed].any(axis=None)


def test_obp_plays_a_bandit_with_features():
    (arms, rewards, contexts), mab = rows(0, 150), bandit()
    policy = OBPPolicy(mab, len_list=3)
    for arm, reward, context in zip(arms, rewards, contexts.to_numpy(), strict=True):
        policy.update_params(arm, reward, context[None])
    assert (policy.select_action(np.array([[1]])) % 2 == 1).all()


def test_many_arms_reasons_that_differ_in_a_figure_are_one_warning():
    reasons = {f"always:{arm}": f"on {arm}.5% of the rows it was never tried" for arm in range(20)}
    assert cautions_about(log_of(0), pd.DataFrame({"effective_rows": []}), reasons) == [
        "no estimate for always:0, always:1, always:2, always:3, always:4 and 15 more: "
        "for the first, on 0.5% of the rows it was never tried"
    ]
