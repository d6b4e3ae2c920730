"""Rewards that mostly take one value."""

import pickle

import numpy as np
import pytest

from mabwiser_bart import MAB, BARTForest, Prior
from mabwiser_bart.mab import bandit_of
from tests.problems import bandit, logged

PROBES = [[0.2], [0.8]]


def orders(n_rows, seed=0, rates=(0.05, 0.08), sizes=(40, 40), costs=(0, 0)):
    """Arms in turn. Buyers are twice as common where the context is high."""
    rng = np.random.default_rng(seed)
    contexts, arms = rng.random((n_rows, 1)), np.arange(n_rows) % len(rates)
    buys = rng.random(n_rows) < np.take(rates, arms) * (1 + (contexts[:, 0] > 0.5))
    return (
        arms,
        buys * np.take(sizes, arms) * rng.lognormal(-0.32, 0.8, n_rows) - np.take(costs, arms),
        contexts,
    )


def fitted(rows, **settings):
    mab = bandit("tuned", arms=range(max(rows[0]) + 1), **settings)
    mab.fit(*rows)
    return mab


def has_two_parts(mab):
    return bandit_of(mab, "the test").learner.reward_model.hurdle is not None


def test_the_posterior_and_the_noise_are_in_the_rewards_units_with_a_cost_per_arm():
    arms, rewards, _ = rows = orders(40_000, sizes=(40, 70), costs=(0, 1.5))
    mab = fitted(rows)
    assert has_two_parts(mab)
    draws, truth = mab.posterior(PROBES).draws, np.array([[2, 4.1], [4, 9.7]])
    assert (np.abs(draws.mean(axis=0) - truth) < 3 * draws.std(axis=0)).all()
    assert (draws.std(axis=0) < 0.2 * truth).all()
    np.testing.assert_allclose(
        mab.diagnostics()["noise"], [rewards[arms == arm].std() for arm in (0, 1)], rtol=0.2
    )


def test_auto_keeps_one_part_for_clicks_and_for_continuous_rewards():
    arms, rewards, contexts = orders(600)
    assert not has_two_parts(fitted((arms, rewards > 0, contexts)))
    assert not has_two_parts(fitted((arms, logged(600)[1], contexts)))
    assert not has_two_parts(fitted((arms, rewards, contexts), likelihood="gaussian"))
    assert not has_two_parts(fitted((arms, rewards, contexts), prior=Prior(noise=10)))


def test_naming_it_takes_two_parts_where_the_usual_reward_is_in_the_minority():
    rows = orders(600, rates=(0.45, 0.45))
    assert not has_two_parts(fitted(rows)) and has_two_parts(fitted(rows, likelihood="two-part"))
    with pytest.raises(ValueError, match="learns its noise"):
        BARTForest(likelihood="two-part", prior=Prior(noise=1))


def test_one_huge_order_does_not_make_an_arm_the_best():
    arms, rewards, contexts = orders(3000, rates=(0.02, 0.04))
    rewards[np.flatnonzero((arms == 0) & (rewards > 0))[0]] = 200
    means = fitted((arms, rewards, contexts)).posterior(contexts).mean().mean()
    assert means[1] > 1.3 * means[0]


def test_an_arm_that_is_best_through_rare_large_orders_wins_with_enough_rows():
    arms, rewards, contexts = orders(30_000, rates=(0.05, 0.04))
    rewards *= np.where((arms == 1) & (np.random.default_rng(1).random(len(arms)) < 0.05), 20, 1)
    assert fitted((arms, rewards, contexts)).predict_proba(contexts[:200])[1].mean() > 0.9


@pytest.mark.parametrize("first_other", [-30, 0.5, 1e6])
def test_it_survives_the_first_reward_of_another_kind(first_other):
    arms, rewards, contexts = orders(5000, rates=(0.1, 0.2))
    mab = fitted((arms, rewards > 0, contexts))
    mab.partial_fit([1], [first_other], [[0.5]])
    mab.refresh()
    assert has_two_parts(mab) and np.isfinite(mab.posterior(PROBES).draws).all()
    if abs(first_other) < 100:
        np.testing.assert_allclose(mab.posterior(contexts[:200]).mean().mean(), [0.15, 0.3], atol=0.05)


def test_shifting_and_scaling_the_rewards_changes_no_chance():
    arms, rewards, contexts = orders(2000)
    plain, moved = fitted((arms, rewards, contexts)), fitted((arms, 1024 * rewards - 96, contexts))
    np.testing.assert_allclose(plain.predict_proba(PROBES), moved.predict_proba(PROBES), atol=1e-6)


def test_weights_undo_the_down_sampling_of_rows_without_an_order():
    arms, rewards, contexts = orders(40_000)
    kept = (rewards > 0) | (np.random.default_rng(1).random(len(arms)) < 0.1)
    mab = bandit("tuned", arms=[0, 1])
    mab.fit(arms[kept], rewards[kept], contexts[kept], weights=np.where(rewards > 0, 1, 10)[kept])
    assert has_two_parts(mab)
    np.testing.assert_allclose(mab.posterior(PROBES).mean(), [[2, 3.2], [4, 6.4]], rtol=0.2)


def test_a_window_forgets_the_kind_with_the_rows():
    arms, rewards, contexts = orders(1000)
    mab = fitted((arms, rewards, contexts), window=1000)
    mab.partial_fit(arms, 5 + contexts[:, 0], contexts)
    assert not has_two_parts(mab)
    np.testing.assert_allclose(mab.posterior(PROBES).mean(), [[5.2, 5.2], [5.8, 5.8]], atol=0.05)


def test_a_new_arm_is_tried_and_gets_its_own_cost():
    mab = fitted(orders(20_000), refresh=100_000)
    mab.add_arm(2)
    assert 0.05 < mab.predict_proba(PROBES)[2].mean() < 0.7
    mab.partial_fit([2] * 300, [-3.0] * 300, np.random.default_rng(0).random((300, 1)))
    mab.remove_arm(0)
    np.testing.assert_allclose(mab.posterior(PROBES).mean()[2], -3, atol=1.5)


@pytest.mark.parametrize("encoding", ["shared", "separate", "one-hot"])
def test_it_resumes_exactly_from_a_file_and_a_pickle(encoding, tmp_path):
    mab, later = fitted(orders(600), encoding=encoding, n_burn=20), orders(100, seed=1)
    mab.add_arm("new")
    mab.save(tmp_path / "whole")
    mab.save(tmp_path / "served", rows=False)
    assert MAB.load(tmp_path / "served").predict_proba(PROBES).equals(mab.predict_proba(PROBES))
    copies = [MAB.load(tmp_path / "whole"), pickle.loads(pickle.dumps(mab))]
    for each in (mab, *copies):
        each.partial_fit(*later)
    assert all(np.array_equal(each.posterior(PROBES).draws, mab.posterior(PROBES).draws) for each in copies)
