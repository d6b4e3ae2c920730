"""However a decision is asked for, each arm is chosen as often as reported, at each position and context.

All is seeded but forks, whose streams are new by design. They raise a false alarm in under one run of 10,000.
"""

import multiprocessing

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mabwiser_bart import MAB, FeelGood, LearningPolicy
from tests.problems import ARMS, bandit, fitted, logged

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")

# Contexts and masks repeat every two and three rows, as a rotation of two or three arms would.
CONTEXTS = np.array([[0.45, 0.5, 0.5], [0.6, 0.2, 0.9]] * 3)
MASKS = np.array([[True, True, True], [True, True, False], [False, True, True]] * 2)
WAYS = [(call, masked) for call in ("predict", "decide", "rank") for masked in (False, True)]
WAYS.append(("predict_expectations", False))
LEVEL = 1e-7


def half_started():
    """Only a and b have been on offer, so rows that allow all three arms are still in the start."""
    mab = bandit(initial_pulls=10)
    _, rewards, contexts = logged(24)
    mab.fit(["a", "b"] * 12, rewards, contexts)
    return mab


def tied():
    mab = bandit("one-hot", n_trees=1)
    mab.fit(*logged(30))
    return mab


@pytest.fixture(scope="module")
def bandits():
    return {
        "start": bandit(),
        "half started": half_started(),
        "thompson": fitted(n_rows=30),
        "tuned with a floor": fitted("tuned", 30, min_probability=0.1),
        "feel-good": fitted(n_rows=30, feel_good=FeelGood(optimism=0.3)),
        "ties": tied(),
        "greedy": fitted(n_rows=30, policy=LearningPolicy.EpsilonGreedy(0.4)),
        "ucb with a floor": fitted(n_rows=30, policy=LearningPolicy.UCB1(1), min_probability=0.15),
    }


def choices(mab, call, masked, n_repeats, keys=None):
    contexts, masks = np.tile(CONTEXTS, (n_repeats, 1)), np.tile(MASKS, (n_repeats, 1)) if masked else None
    if call == "predict_expectations":
        return [max(scores, key=scores.get) for scores in mab.predict_expectations(contexts)]
    if call == "rank":
        return [arms[0] for arms in mab.rank(contexts, 2, masks, keys=keys)]
    if call == "predict":
        return mab.predict(contexts, masks, keys=keys)
    decided = mab.decide(contexts, masks, keys=keys)
    reported = mab.predict_proba(contexts, masks).to_numpy()
    chosen = pd.Index(ARMS).get_indexer(decided["arm"])
    np.testing.assert_allclose(decided["probability"], reported[np.arange(len(chosen)), chosen], atol=1e-12)
    return decided["arm"].tolist()


def every_way(mab, n_repeats=1, keys=None):
    ways = WAYS if keys is None else WAYS[:-1]
    return {way: choices(mab, *way, n_repeats, keys) for way in ways}


def in_one_batch(bandits, folder):
    return [{name: every_way(mab, 1000) for name, mab in bandits.items()}]


def with_consecutive_keys(bandits, folder):
    return [{name: every_way(mab, 1000, range(6000)) for name, mab in bandits.items()}]


def saved(bandits, folder):
    for name, mab in bandits.items():
        mab.save(folder / name, rows=False)
    return [folder / name for name in bandits]


def loaded_with_a_seed_per_request(bandits, folder):
    paths = saved(bandits, folder)
    return [{path.name: every_way(MAB.load(path, seed=seed)) for path in paths} for seed in range(50)]


def loaded_per_request_with_keys(bandits, folder):
    paths, requests = saved(bandits, folder), np.char.add("request ", np.arange(300).astype(str))
    return [
        {path.name: every_way(MAB.load(path), keys=keys) for path in paths}
        for keys in requests.reshape(-1, 6)
    ]


def forked_per_request(bandits, folder):
    fork, results = multiprocessing.get_context("fork"), []
    queue = fork.Queue()
    for _ in range(50):
        child = fork.Process(target=lambda: queue.put({name: every_way(bandits[name]) for name in bandits}))
        child.start()
        results.append(queue.get(timeout=60))
        child.join(60)
    return results


@pytest.mark.parametrize(
    "deployment",
    [
        in_one_batch,
        with_consecutive_keys,
        loaded_with_a_seed_per_request,
        loaded_per_request_with_keys,
        forked_per_request,
    ],
)
def test_reported_probabilities_are_the_frequencies(bandits, deployment, tmp_path):
    results = deployment(bandits, tmp_path)
    for name, mab in bandits.items():
        for call, masked in results[0][name]:
            chosen = np.reshape([result[name][call, masked] for result in results], (-1, len(CONTEXTS)))
            counts = (chosen[:, :, None] == np.array(ARMS)).sum(axis=0)
            reported = mab.predict_proba(CONTEXTS, MASKS if masked else None).to_numpy()
            assert ((reported > 0.05) & (reported < 0.95)).any(), "nothing is left to chance"
            law = stats.binom(len(chosen), reported.clip(0, 1))
            tails = np.minimum(law.cdf(counts), law.sf(counts - 1))
            assert tails.min() > LEVEL / 4, (name, call, masked, counts / len(chosen), reported)
