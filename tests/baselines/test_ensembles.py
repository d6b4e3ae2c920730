"""The leaves' figures against a naive count that asks the libraries where each row falls."""

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

from mabwiser_bart.baselines import make_policy


def one_hot(arms, features):
    return np.column_stack([np.eye(3)[arms], features[:, 1:]]).astype(np.float32)


def naive_belief(leaves, asked_leaves, rewards, rate, boosted):
    residuals, mean, variance = rewards - rewards[:300].mean(), rewards[:300].mean(), 0.0
    for own, asked in zip(leaves.T, asked_leaves.T, strict=True):
        groups = pd.Series(rate * residuals).groupby(own)
        mean = mean + groups.mean()[asked].to_numpy()
        variance = variance + (groups.var() / groups.size())[asked].to_numpy()
        if boosted:
            residuals = residuals - groups.transform("mean").to_numpy()
    return mean, np.sqrt(variance)


def test_xgboostts_sums_the_leaves_that_xgboost_finds(rows, standardised, monkeypatch):
    xgboost = pytest.importorskip("xgboost")
    boosters, train = [], xgboost.train
    monkeypatch.setattr(
        xgboost, "train", lambda *args, **kw: boosters.append(train(*args, **kw)) or boosters[0]
    )
    decisions, rewards, contexts = (values[:300] for values in rows)
    policy = make_policy("xgboostts", range(3), n_trees=8)
    policy.fit(decisions, rewards, contexts)

    def leaves(arms, features):
        return boosters[0].predict(xgboost.DMatrix(one_hot(arms, features)), pred_leaf=True)

    expected = naive_belief(
        leaves(decisions, standardised[:300]), leaves([1] * 320, standardised), rewards, 0.3, True
    )
    np.testing.assert_allclose(np.array(policy.belief(rows[2]))[:, :, 1], expected)


def test_rfts_sums_the_leaves_that_scikit_learn_finds_also_after_updates(rows, standardised, monkeypatch):
    trees, fit = [], DecisionTreeRegressor.fit
    monkeypatch.setattr(
        DecisionTreeRegressor,
        "fit",
        lambda self, *args, **kw: trees.append(fit(self, *args, **kw).tree_) or self,
    )
    policy = make_policy("rfts", range(3), n_trees=8)
    policy.fit(*(values[:300] for values in rows))
    policy.partial_fit(*(values[300:310] for values in rows))

    def leaves(arms, features):
        return np.column_stack([tree.apply(one_hot(arms, features)) for tree in trees])

    assert len({tree.node_count for tree in trees}) > 1
    known = leaves(rows[0][:310], standardised[:310])
    expected = naive_belief(known, leaves([1] * 320, standardised), rows[1][:310], 1 / 8, False)
    np.testing.assert_allclose(np.array(policy.belief(rows[2]))[:, :, 1], expected)


def test_scores_are_draws_from_the_belief(rows):
    policy = make_policy("rfts", range(3), n_trees=5, nu=2.0)
    policy.fit(*rows)
    mean, spread = policy.belief(rows[2][:1])
    scores = (pd.DataFrame(policy.predict_expectations(rows[2][[0] * 2000])).to_numpy() - mean) / spread
    np.testing.assert_allclose([scores.mean(axis=0), scores.std(axis=0) - 1], 0, atol=0.1)
