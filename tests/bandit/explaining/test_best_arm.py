import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.files.copies import exact_copy


def fitted(gain_of_b, seed=0, n_rows=1200, twin=False):
    """``wealth`` raises every arm's reward."""
    rng = np.random.default_rng(seed)
    contexts = pd.DataFrame(rng.random((n_rows, 3)), columns=["wealth", "age", "noise"])
    if twin:
        contexts["birth"] = -contexts["age"]
    arms = rng.choice(["a", "b"], n_rows)
    rewards = 3 * contexts["wealth"] + (arms == "b") * gain_of_b(contexts) + rng.normal(0, 0.5, n_rows)
    mab = MAB(["a", "b"], LearningPolicy.ThompsonSampling(), BARTForest.tuned(), seed=seed)
    mab.fit(arms, rewards, contexts)
    return mab, contexts


def for_the_old(contexts):
    return np.where(contexts["age"] > 0.5, 1, -1)


@pytest.fixture(scope="module")
def by_age():
    return fitted(for_the_old)


def test_the_best_arm_has_the_highest_mean_and_uses_no_randomness(by_age):
    mab, contexts = by_age
    untouched = exact_copy(mab)
    best = mab.best_arm(contexts)
    assert best == mab.posterior(contexts).mean().idxmax(axis=1).tolist()
    assert np.mean((np.array(best) == "b") == (contexts["age"] > 0.5)) > 0.95
    assert mab.predict(contexts) == untouched.predict(contexts)


def test_the_best_arm_keeps_to_the_allowed_arms(by_age):
    old = {"wealth": 0.5, "age": 0.9, "noise": 0.5}
    assert by_age[0].best_arm(old) == "b"
    assert by_age[0].best_arm([old, old], [[True, False], [True, True]]) == ["a", "b"]


def test_there_is_no_best_arm_before_the_first_fit():
    with pytest.raises(ValueError, match="no posterior yet"):
        MAB(["a", "b"], LearningPolicy.ThompsonSampling(), BARTForest()).best_arm([[1]])


def test_only_the_column_that_changes_the_best_arm_has_a_loss(by_age):
    loss = by_age[0].feature_importances(of="choice")["loss"]
    assert loss.to_dict() == {"wealth": 0, "age": pytest.approx(0.5, abs=0.1), "noise": 0}
    with pytest.raises(ValueError, match="choice"):
        by_age[0].feature_importances(of="arm")


@pytest.mark.parametrize(
    "gain", [lambda x: 0, lambda x: 0.5, lambda x: 1 + 2 * x["age"]], ids=["equal", "better", "always better"]
)
def test_no_column_has_a_loss_where_the_best_arm_is_the_same_for_all(gain):
    assert not fitted(gain)[0].feature_importances(of="choice")["loss"].any()


def test_columns_that_stand_in_for_each_other_are_not_taken_for_none():
    loss = fitted(for_the_old, twin=True)[0].feature_importances(of="choice")["loss"]
    assert loss[["age", "birth"]].any() and not loss[["wealth", "noise"]].any()
