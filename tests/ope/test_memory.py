import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, LearningPolicy, NeighborhoodPolicy
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import Log, evaluate, replay
from mabwiser_bart.ope.memory import knowledge_of
from tests.ope.conftest import ARMS, small_bfts

PARTS = {
    "all": np.arange(900),
    "shuffled": np.random.default_rng(0).permutation(900),
    "the first rows": np.arange(120),
    "the last rows": np.arange(780, 900),
    "a sample": np.random.default_rng(0).permutation(900)[:300],
}


def logged(seed, n_values=None, users_seed=None):
    rng = np.random.default_rng(seed)
    x = np.random.default_rng([users_seed or seed, 1]).random(900)
    contexts = pd.DataFrame({"x": np.floor(x * n_values) if n_values else x})
    return Log(rng.choice(ARMS, 900), rng.random(900) < 0.3, 1 / 3, contexts)


def taught(policy, log, rows=PARTS["all"]):
    contexts = log.contexts.iloc[rows] if getattr(policy, "is_contextual", True) else None
    policy.partial_fit(np.array(ARMS)[log.arm_indices[rows]], log.rewards[rows], contexts)
    return policy


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("n_values", [None, 300])
@pytest.mark.parametrize(
    "policy",
    [
        lambda: small_bfts(0),
        lambda: make_policy("linucb", ARMS),
        lambda: MAB(ARMS, LearningPolicy.UCB1(), NeighborhoodPolicy.KNearest(5)),
    ],
)
def test_stored_rows_of_the_log_are_found_and_other_rows_are_not(policy, n_values, part):
    log = logged(1, n_values)
    bandit = taught(policy(), log, PARTS[part])
    assert knowledge_of(bandit, log) == "this log"
    assert knowledge_of(bandit, logged(2, n_values)) == "other rows"
    assert knowledge_of(bandit, logged(2, n_values, users_seed=1)) == "other rows"


@pytest.mark.parametrize("part", ["all", "shuffled", "the first rows", "the last rows"])
@pytest.mark.parametrize("n_values", [1, 3])
def test_rows_are_found_among_few_distinct_contexts(n_values, part):
    log = logged(1, n_values)
    bandit = taught(small_bfts(0), log, PARTS[part])
    assert knowledge_of(bandit, log) == "this log"
    assert {knowledge_of(bandit, logged(seed, n_values)) for seed in range(2, 12)} == {"other rows"}


def test_a_window_that_still_holds_rows_of_the_log_is_found():
    log = logged(1, 3)
    bandit = taught(taught(small_bfts(0, window=200), log), logged(2, 3), np.arange(100))
    assert knowledge_of(bandit, log) == "this log"


@pytest.mark.parametrize("part", ["shuffled", "the first rows", "the last rows"])
@pytest.mark.parametrize(
    "policies",
    [
        (LearningPolicy.LinUCB(),),
        (LearningPolicy.UCB1(),),
        (LearningPolicy.ThompsonSampling(),),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.TreeBandit()),
    ],
)
def test_totals_of_the_log_are_found_in_policies_that_keep_no_rows(policies, part):
    log = logged(1)
    bandit = taught(MAB(ARMS, *policies), log, PARTS[part])
    assert knowledge_of(bandit, log) == "this log"
    assert knowledge_of(bandit, logged(2)) == "unknown"


def test_such_a_bandit_has_no_estimate_frozen_or_learning_and_is_not_replayed():
    log = logged(1)
    bandit = taught(small_bfts(0), log)
    with pytest.warns(UserWarning, match="already learned"):
        result = evaluate(
            log,
            {"learner": bandit, "made": lambda _: bandit, "fitted:anew": bandit},
            frozen={"frozen": bandit},
        )
    assert sorted(result.reasons) == ["frozen", "learner", "made"]
    with pytest.raises(ValueError, match="already learned"):
        replay(log, bandit)


def test_what_cannot_be_checked_is_said():
    log = logged(1)
    log.contexts["y"] = 1.0
    bandit = MAB(ARMS, LearningPolicy.LinUCB())
    bandit.fit(ARMS * 2, [0, 1] * 3, np.ones((6, 2)))
    with pytest.warns(UserWarning) as told:
        assert evaluate(log, frozen={"mine": bandit}).reasons == {}
    assert ["cannot be checked" in str(told[0].message), "by position" in str(told[1].message)] == [True] * 2


def test_a_context_free_bandit_is_checked_and_one_without_plain_rows_cannot_be(tmp_path):
    log, bandit = logged(1), small_bfts(0)
    arms = np.array(ARMS)[log.arm_indices]
    bandit.fit(arms[:400], log.rewards[:400])
    assert [knowledge_of(bandit, each) for each in (log, logged(2))] == ["this log", "other rows"]
    bandit.save(tmp_path / "file", rows=False)
    bandit.fit(ARMS * 2, [0, 1] * 3, weights=[150] * 6)
    with pytest.warns(UserWarning, match="cannot be checked") as told:
        evaluate(log, frozen={"weighted": bandit, "bare": MAB.load(tmp_path / "file")})
    assert len(told) == 2


def test_a_shuffled_part_is_found_by_its_amounts_and_equal_prices_are_not():
    def sales(seed):
        rng = np.random.default_rng(seed)
        return Log(rng.choice(ARMS, 3000), rng.uniform(0, 300, 3000).round(2), 1 / 3, np.zeros((3000, 1)))

    bandit = taught(make_policy("linucb", ARMS), sales(1), PARTS["a sample"])
    assert [knowledge_of(bandit, sales(seed)) for seed in (1, 2, 3)] == ["this log"] + ["other rows"] * 2


def nearest_neighbours(log, contexts, rows=PARTS["all"]):
    bandit = MAB(ARMS, LearningPolicy.UCB1(), NeighborhoodPolicy.KNearest(5))
    bandit.fit(np.array(ARMS)[log.arm_indices[rows]], log.rewards[rows], contexts[rows])
    return bandit


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (lambda table: table.round(3), list(PARTS)),
        (lambda table: table.astype(np.float16).astype(float), list(PARTS)),
        (lambda table: 100 * table - 7, ["all", "shuffled", "the first rows"]),
        (lambda table: table.round(), ["all", "the last rows"]),
        (lambda table: table[:, :1], ["all", "the last rows"]),
    ],
)
def test_rows_are_found_though_their_contexts_were_altered(change, parts):
    log, *others = (logged(seed) for seed in range(1, 7))
    for seed, each in enumerate([log, *others]):
        each.contexts["y"] = np.random.default_rng([seed, 2]).random(900)
    for part in parts:
        bandit = nearest_neighbours(log, change(log.contexts.to_numpy()), PARTS[part])
        assert knowledge_of(bandit, log) == "this log", part
        assert {knowledge_of(bandit, other) for other in others} == {"other rows"}


def test_the_same_arms_in_the_same_order_are_not_the_same_rows():
    rng = np.random.default_rng(0)
    arms = rng.choice(ARMS, 900)
    log, other = (Log(arms, rng.random(900) < 0.01, 1 / 3, rng.random((900, 1))) for _ in range(2))
    assert knowledge_of(nearest_neighbours(log, log.contexts.to_numpy()), other) == "other rows"
