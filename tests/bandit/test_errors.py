"""Bad input names its cause, and changes nothing."""

import datetime

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, FeelGood, LearningPolicy, Prior
from tests.problems import ARMS, bandit, fitted, logged, mixed_frame, probes

GOOD = mixed_frame(probes(3)).assign(colour=["mauve", "teal", "red"])
BAD_BATCHES = [
    ({"rewards": [1, np.nan, None]}, r"2 missing .*first at row 1"),
    ({"rewards": pd.array([1, None, 0], "Int64")}, "1 missing"),
    ({"rewards": [1, 0, -np.inf]}, "finite.*row 2"),
    ({"rewards": [1, "0", 1]}, "numbers, but row 1 is '0'"),
    ({"rewards": np.ones((3, 1))}, "one-dimensional"),
    ({"rewards": 1}, "rewards must be a list"),
    ({"rewards": [1, 0]}, "same length, not 3, 2 and 3"),
    ({"decisions": ["a", "z", "b"]}, "row 1 has the unknown arm 'z'"),
    ({"decisions": ["a", None, ["b"]]}, "row 1 has the unknown arm None"),
    ({"contexts": None}, "contexts are required"),
    ({"contexts": [1, 2, 3]}, "two-dimensional"),
    ({"contexts": [[1, 2], [3], [4, 5]]}, "row 1 has 1 values"),
    ({"contexts": {1, 2, 3}}, "not set"),
    ({"contexts": GOOD.assign(visits=[1, np.inf, 2])}, "'visits', row 1: the value is infinite"),
    ({"contexts": GOOD.assign(visits=[1, 2, "many"])}, "'visits', row 2: 'many' is in a column of numbers"),
    ({"contexts": GOOD.assign(visits=[[1], [2], [3]])}, "'visits', row 0: a list is not"),
    ({"contexts": GOOD.assign(visits=pd.to_datetime(["2025-01-01"] * 3))}, "'visits'.*date.*weekday"),
    ({"contexts": GOOD.assign(visits=datetime.date(2025, 1, 1))}, "'visits'.*date"),
    ({"contexts": GOOD.rename(columns={"new": "age"})}, "more than one column named 'age'"),
]
WRONG_COLUMNS = [
    ({"contexts": GOOD.rename(columns={"age": "Age"})}, r"missing \['age'\], unknown \['Age'\]"),
    ({"contexts": probes(3)}, "3 columns, but earlier ones had 4"),
    ({"contexts": GOOD.assign(colour=[1, 2, 3])}, "'colour', row 0: 1 is in a column of strings"),
]


def running():
    decisions, rewards, contexts = logged(60)
    mab = bandit()
    mab.fit(decisions, rewards, mixed_frame(contexts))
    return mab


def outcome(mab):
    mab.partial_fit(ARMS * 10, np.arange(30), pd.concat([GOOD[::-1]] * 10))
    return mab.predict(mixed_frame(probes())), mab.posterior(GOOD).draws.tobytes(), repr(mab)


@pytest.mark.parametrize(
    ("method", "fault", "message"),
    [("fit", *case) for case in BAD_BATCHES]
    + [("partial_fit", *case) for case in BAD_BATCHES + WRONG_COLUMNS],
)
def test_a_bad_batch_is_named_and_changes_nothing(method, fault, message):
    mab = running()
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(mab, method)(**{"decisions": ARMS, "rewards": [1, 0, 1], "contexts": GOOD} | fault)
    assert outcome(mab) == outcome(running())


@pytest.mark.parametrize(("fault", "message"), WRONG_COLUMNS)
@pytest.mark.parametrize("n_copies", [1, 50])
def test_wrong_columns_are_named_when_predicting(fault, message, n_copies):
    contexts = fault["contexts"]
    contexts = pd.concat([contexts] * n_copies) if isinstance(contexts, pd.DataFrame) else contexts
    with pytest.raises(ValueError, match=message):
        running().predict(contexts)


def test_a_refresh_that_fails_keeps_no_row_twice():
    mab = running()
    mab.backend = "no such backend"
    with pytest.raises(ValueError, match="no such backend"):
        outcome(mab)
    mab.backend = None
    assert outcome(mab) == outcome(running())


def test_a_failing_binarizer_changes_nothing():
    mab = fitted(
        policy=LearningPolicy.ThompsonSampling(lambda arm, reward: None if reward > 9 else reward > 0.5)
    )
    with pytest.raises(ValueError, match="binarizer's results has 1 missing"):
        mab.partial_fit(["a", "b"], [1, 10], probes(2))
    assert mab.diagnostics()["rows"].sum() == 150


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (BARTForest, "n_trees", 0),
        (BARTForest, "n_trees", 10**6),
        (BARTForest, "n_chains", True),
        (BARTForest, "n_burn", -1),
        (BARTForest, "n_draws", 2.5),
        (BARTForest, "refresh", "often"),
        (BARTForest, "refresh", 0),
        (BARTForest, "initial_pulls", None),
        (BARTForest, "encoding", "onehot"),
        (BARTForest, "min_probability", np.nan),
        (BARTForest, "window", 0),
        (BARTForest, "prior", {}),
        (BARTForest, "feel_good", True),
        (BARTForest, "spread", 0),
        (BARTForest.tuned, "warm_burn", -1),
        (BARTForest.tuned, "n_tree", 5),
        (Prior, "alpha", 1),
        (Prior, "max_bins", 255),
        (Prior, "noise", 0),
        (Prior, "linear", "yes"),
        (FeelGood, "eta", 0),
    ],
)
def test_an_invalid_setting_is_named(kind, setting, value):
    with pytest.raises((ValueError, TypeError), match=setting):
        kind(**{setting: value})


def test_settings_are_immutable_values():
    assert BARTForest(n_trees=np.int64(40)) == BARTForest() and hash(BARTForest()) == hash(BARTForest())
    assert repr(BARTForest(prior=Prior(kappa=3))) == "BARTForest(prior=Prior(kappa=3.0))"
    assert repr(BARTForest.tuned(window=9)) == "BARTForest.tuned(window=9)"
    assert repr(BARTForest.paper(n_trees=40)) == "BARTForest.paper(n_trees=40)"
    with pytest.raises(AttributeError):
        BARTForest().n_trees = 1


def test_other_learning_policies_are_told_which_work():
    with pytest.raises(ValueError, match="ThompsonSampling, EpsilonGreedy and UCB1"):
        bandit(policy=LearningPolicy.LinUCB())


def test_a_floor_that_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="at most 1/3"):
        bandit(min_probability=0.4)
    mab = bandit(min_probability=1 / 3)
    with pytest.raises(ValueError, match="at most 1/4"):
        mab.add_arm("d")
    assert mab.arms == ARMS


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 10,000"):
        bandit(arms=range(10_001))
    with pytest.raises(ValueError, match="limit of 8 GB"):
        MAB(list(range(5000)), LearningPolicy.ThompsonSampling(), BARTForest.paper())
    with pytest.raises(ValueError, match="20,000"):
        bandit().fit(["a"], [1], np.zeros((1, 20_001)))
    with pytest.raises(ValueError, match="set a window"):
        bandit().fit(*(np.broadcast_to(0, shape) for shape in (10**7, 10**7, (10**7, 100))))


def test_there_is_no_posterior_before_the_first_fit():
    mab = bandit()
    with pytest.raises(ValueError, match="no rows"):
        mab.refresh()
    mab.fit(*logged(6))
    with pytest.raises(ValueError, match="first fit comes at 15 rows, and there are 6"):
        mab.posterior(probes())
    mab.refresh()
    assert mab.posterior(probes()).draws.shape == (100, 20, 3) and sorted(mab.predict(probes(3))) == ARMS


@pytest.mark.parametrize(
    ("arms", "typed", "meant"), [(range(30), "27", "27"), (map(str, range(30)), 27, "'27'")]
)
def test_an_unknown_arm_among_many_is_told_its_near_match(arms, typed, meant):
    mab = MAB(list(arms), LearningPolicy.ThompsonSampling(), BARTForest.tuned())
    with pytest.raises(ValueError, match=f"and 20 more.*did you mean {meant}"):
        mab.partial_fit([typed], [1], [[0.5]])
