"""One arm whose few rows lie far from those of all the others."""

import numpy as np
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from tests.problems import play, probes

pytestmark = pytest.mark.filterwarnings("ignore:.*reward")


def fitted(n_arms, level, seed=0):
    rng, arms = np.random.default_rng(seed), np.arange(5 * n_arms) % n_arms
    mab = MAB(list(range(n_arms)), LearningPolicy.ThompsonSampling(), BARTForest.tuned(n_chains=4, n_burn=60))
    mab.fit(arms, rng.normal(np.where(arms == 7, level, 10)), rng.random((len(arms), 3)))
    return mab


@pytest.mark.parametrize(("n_arms", "level"), [(50, 100), (50, 15), (60, -80), (10, 1e4), (200, 100)])
def test_it_is_estimated_where_its_rows_are(n_arms, level):
    means = fitted(n_arms, level).posterior(probes()).mean().mean()
    assert (means[7] - 10) / (level - 10) == pytest.approx(1, abs=0.25)
    assert abs(means.drop(7).mean() - 10) < 0.02 * abs(level - 10) + 0.2


def reward(level):
    return lambda arm, context, rng: rng.normal(level if arm in (7, "new") else 10)


def test_it_gets_most_of_the_next_rounds():
    assert np.mean(play(fitted(50, 100), 100, reward(100), batch=10)[0] == 7) > 0.9


def test_an_arm_that_joins_warm_chains_stands_out_too():
    mab = fitted(30, 10)
    mab.add_arm("new")
    mab.partial_fit(["new"] * 5, [100, 101, 99, 100.5, 99.5], probes(5))
    mab.refresh()
    assert mab.posterior(probes()).mean()["new"].mean() == pytest.approx(100, abs=10)


def test_a_new_arm_is_tried_beside_it():
    mab = fitted(30, 13)
    mab.add_arm("new")
    assert 0.01 < mab.predict_proba(probes())["new"].mean() < 0.5


def test_it_gets_most_of_the_next_rounds_in_a_catalogue_too():
    assert np.mean(play(fitted(200, 13), 100, reward(13), batch=10)[0] == 7) > 0.5


@pytest.mark.parametrize("usual", [0, 1])
def test_one_surprising_event_leaves_a_new_arm_in_doubt_and_many_do_not(usual):
    mab = MAB(list("abc"), LearningPolicy.ThompsonSampling(), BARTForest.tuned(n_burn=60))
    mab.fit(list("abc") * 700, np.where(np.arange(2100) % 19, usual, 1 - usual))
    mab.add_arm("new")
    mab.partial_fit(["new"], [1 - usual])
    low, high = (abs(end["new"].item() - usual) for end in mab.posterior().interval())
    assert min(low, high) < 0.2 and max(low, high) > 0.8
    mab.partial_fit(["new"] * 20, [1 - usual] * 20)
    assert abs(mab.posterior().mean()["new"].item() - usual) > 0.8
