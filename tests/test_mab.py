"""MABWiser's interface, and the libraries around it."""

import copy
import logging
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from mabwiser import mab as stock
from mabwiser.simulator import Simulator

from mabwiser_bart import MAB, BARTForest, LearningPolicy, NeighborhoodPolicy, register
from mabwiser_bart.files.copies import exact_copy
from tests.problems import ARMS, bandit, both_presets, expected, fitted, forest, logged, mixed_frame, probes

OTHER_POLICIES = [
    (LearningPolicy.LinTS(), None),
    (LearningPolicy.LinUCB(), None),
    (LearningPolicy.Softmax(), None),
    (LearningPolicy.EpsilonGreedy(0.3), NeighborhoodPolicy.KNearest(5)),
    (LearningPolicy.UCB1(), NeighborhoodPolicy.TreeBandit()),
]


@pytest.mark.parametrize("policies", OTHER_POLICIES)
def test_other_policies_give_what_the_stock_class_gives(policies):
    def life(mab):
        decisions, rewards, contexts = logged(60)
        contexts = contexts if mab.is_contextual else None
        mab.fit(decisions, rewards, contexts)
        mab.add_arm("d")
        mab.warm_start({"a": [1, 0], "b": [0, 1], "c": [1, 1], "d": [1, 0.1]}, 0.5)
        mab.partial_fit(decisions, rewards, contexts)
        mab.remove_arm("a")
        mab = copy.deepcopy(mab)
        results = mab.predict(contexts), mab.predict_expectations(contexts), mab.cold_arms
        return results, mab.arms, mab.learning_policy, mab.neighborhood_policy

    assert life(MAB(ARMS, *policies, seed=3)) == life(stock.MAB(ARMS, *policies, seed=3))


def test_calls_that_only_the_forest_has_say_so():
    mab = MAB(ARMS, LearningPolicy.LinTS())
    for call in (lambda: mab.decide(probes()), lambda: mab.predict(probes(), ["a"]), mab.refresh):
        with pytest.raises(TypeError, match="BARTForest"):
            call()


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_accepted_inputs_and_return_shapes_are_mabwisers(container):
    decisions, rewards, contexts = logged(60)
    mab = bandit(seed=np.int64(0))
    assert isinstance(mab, stock.MAB) and mab.is_contextual and mab.cold_arms == ARMS
    assert list(mab.predict_expectations(probes(1))) == ARMS
    mab.fit(container(decisions), container(rewards), contexts)
    assert np.array_equal(mab.posterior(probes()).draws, fitted(n_rows=60).posterior(probes()).draws)
    assert type(mab.predict(probes(1))) is str and [type(arm) for arm in mab.predict(probes(2))] == [str, str]
    assert [list(row) for row in mab.predict_expectations(probes(2))] == [ARMS, ARMS]
    assert mab.predict(probes(0)) == [] and mab.decide(probes(0)).shape == (0, 2) and mab.cold_arms == []
    assert (mab.learning_policy, mab.neighborhood_policy) == (LearningPolicy.ThompsonSampling(), forest())


def test_an_array_that_turned_integer_arms_into_strings_is_understood():
    mab = bandit(arms=[1, "b"])
    mab.fit(np.array([1, "b"] * 10), [1, 0] * 10, probes())
    assert mab.predict(probes(1)) == 1


def test_a_binarizer_is_applied_and_add_arm_replaces_it():
    decisions, rewards, contexts = logged(150)
    mab, plain = fitted(policy=LearningPolicy.ThompsonSampling(lambda arm, reward: reward > 0.5)), bandit()
    plain.fit(decisions, rewards > 0.5, contexts)
    assert mab.predict(probes(99)) == plain.predict(probes(99))
    mab.add_arm("d", max)
    assert mab.learning_policy.binarizer is max


@pytest.mark.parametrize(
    ("call", "arm"), [("add_arm", "a"), ("add_arm", None), ("add_arm", float("nan")), ("remove_arm", "z")]
)
def test_a_bad_arm_is_refused(call, arm):
    mab = fitted()
    with pytest.raises(ValueError, match="arm"):
        getattr(mab, call)(arm)
    assert mab.arms == mab.predict_proba(probes()).columns.tolist() == ARMS


def test_repr_tells_the_state():
    mab = MAB(ARMS, LearningPolicy.UCB1(), BARTForest.paper(n_burn=5, n_draws=5))
    assert repr(mab) == (
        "<MAB(arms=['a', 'b', 'c'], UCB1(alpha=1.0), BARTForest.paper(n_burn=5, n_draws=5)): "
        "0 rows, arms in turn for 15 more>"
    )
    mab.fit(*logged(1000))
    mab.partial_fit(*logged(7))
    assert repr(mab).endswith("1,007 rows, 7 not yet in the posterior, next refresh in 90>")


def test_a_progress_bar_shows_only_when_asked_for(capsys):
    for progress in (False, True):
        MAB(ARMS, LearningPolicy.ThompsonSampling(), BARTForest.paper(n_draws=5), progress=progress).fit(
            *logged(30)
        )
        assert ("sampling" in capsys.readouterr().err) == progress


@pytest.fixture
def root_logger():
    """The Simulator takes over the root logger."""
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    yield
    root.setLevel(level)
    root.handlers[:] = handlers


@both_presets
@pytest.mark.parametrize("batch_size", [0, 40])
@pytest.mark.usefixtures("root_logger")
def test_the_simulator_runs_it_offline_and_online(variant, batch_size):
    decisions, rewards, contexts = logged(400)
    bandits = [("forest", bandit(variant))]
    simulator = Simulator(
        bandits, decisions, rewards, mixed_frame(contexts), is_ordered=True, batch_size=batch_size
    )
    simulator.run()
    best = expected(contexts[280:]).idxmax(axis=1)
    assert (best == simulator.bandit_to_predictions["forest"]).mean() > 0.7


def test_compiling_is_announced_once_and_does_not_flood_a_debug_log(tmp_path):
    code = """
import logging, numpy as np
from mabwiser_bart.bart.posterior.fitted_model import constant_model
from mabwiser_bart.bart.model.likelihood import Gaussian, Scale
logging.basicConfig(level=logging.DEBUG)
model = constant_model(np.zeros(3), Gaussian(Scale(0.0, 1.0), 1.0), 1)
model.evaluate(np.zeros((1, 1))), model.evaluate(np.zeros((20, 1)))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert len(first.stderr.splitlines()) == 1 and "compiling" in first.stderr
    assert second.stderr == ""


def test_importing_patches_nothing_and_loads_no_heavy_library():
    code = """
import sys, mabwiser.mab, mabwiser_bart as ours
assert not {"matplotlib", "torch", "xgboost", "obp"} & sys.modules.keys()
mabwiser.mab.MAB([1], ours.LearningPolicy.ThompsonSampling(), ours.BARTForest())
"""
    assert (
        "Context Policy type mismatch"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_register_lets_the_stock_class_take_the_forest():
    register(), register()
    mab = stock.MAB(ARMS, LearningPolicy.ThompsonSampling(), neighborhood_policy=forest(), seed=0)
    mab.fit(*logged(150))
    assert mab.predict(probes()) == fitted().predict(probes())
    assert type(copy.deepcopy(stock.MAB(ARMS, LearningPolicy.LinTS()))) is stock.MAB


@both_presets
def test_mab2rec_recommends_through_it(variant):
    from mab2rec import BanditRecommender

    register()
    recommender = BanditRecommender(LearningPolicy.ThompsonSampling(), forest(variant), top_k=2)
    recommender.fit(*logged(900))
    recommender = pickle.loads(pickle.dumps(copy.deepcopy(recommender)))
    contexts = [[0.9, 0.5, 0.5], [0.1, 0.5, 0.5]] * 20
    ranked, recommended = exact_copy(recommender.mab).rank(contexts, 2), recommender.recommend(contexts)
    assert recommended == ranked and [arms[0] for arms in recommended] == ["a", "b"] * 20
    recommender.set_arms(["x"])
    assert recommender.recommend(probes(1)) == ["x"]


def test_mab2rec_explores_and_ranks_revenue_once_it_is_scaled():
    from mab2rec import BanditRecommender

    register()
    decisions, rewards, contexts = logged(300)
    revenue, rows = 200 + 100 * rewards, [[0.9, 0.5, 0.5]] * 1000
    recommender = BanditRecommender(LearningPolicy.EpsilonGreedy(0.3), forest(), top_k=2)
    recommender.fit(decisions, revenue, contexts)
    assert np.all(np.array(recommender.recommend(rows, return_scores=True)[1]) == 1), "its sigmoid saturates"
    ranked = exact_copy(recommender.mab).rank(rows, 2)
    assert [arms[0] for arms in ranked].count("a") == pytest.approx(800, abs=50)
    recommender.fit(decisions, revenue / 100, contexts)
    ranked = exact_copy(recommender.mab).rank(rows, 2)
    assert recommender.recommend(rows) == ranked and {arms[0] for arms in ranked} == set(ARMS)


def test_mab2rec_needs_no_contexts():
    from mab2rec import BanditRecommender

    register()
    recommender = BanditRecommender(LearningPolicy.ThompsonSampling(), forest(), top_k=2)
    recommender.fit(ARMS * 20, [0, 2, 1] * 20)
    assert recommender.recommend() == ["b", "c"]


@pytest.mark.parametrize("arms", [[7, 8], [2**60 + 1, 2**60 + 3], [0.5, 7], ["7", 8]])
def test_a_row_of_decisions_holds_the_arm_as_it_was_given(arms):
    decided = bandit(arms=arms).decide(pd.DataFrame(probes(3), list("xyz")), arms[1:])
    rows = [decided.iloc[0], decided.loc["y"], decided.head(1).squeeze(), next(decided.iterrows())[1]]
    assert [(str(arm), probability) for arm, probability in rows] == [(str(arms[1]), 1)] * 4


def test_integer_arms_stay_a_column_of_integers_and_pickle_as_a_plain_frame():
    decided = bandit(arms=[0, 1]).decide(probes(4))
    assert decided["arm"].dtype == np.int64 and decided.loc[1, "arm"] == decided.iloc[1, 0]
    assert b"mabwiser" not in pickle.dumps(decided) and pickle.loads(pickle.dumps(decided)).equals(decided)
