"""Arms with features, and many arms."""

import pickle

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, FeelGood, LearningPolicy
from mabwiser_bart.files.copies import exact_copy

GENRES = ["jazz", "rock", "folk"]
FANS = pd.DataFrame({"taste": GENRES, "age": [30, 50, None]})


def items(n_items=45):
    rng = np.random.default_rng(0)
    price = np.where(rng.random(n_items) < 0.1, np.nan, rng.uniform(1, 9, n_items))
    return pd.DataFrame({"genre": np.resize(GENRES, n_items), "price": price}, 100 + np.arange(n_items))


def log(features, n_rows, seed=0, own=0.0):
    """Users like their genre."""
    rng = np.random.default_rng(seed)
    users = pd.DataFrame({"taste": rng.choice(GENRES, n_rows), "age": rng.uniform(18, 80, n_rows)})
    at = rng.integers(len(features), size=n_rows)
    rewards = 1.0 * (users["taste"].to_numpy() == features["genre"].to_numpy()[at]) + rng.normal(
        0, 0.3, n_rows
    )
    return features.index[at].to_numpy(), rewards + rng.normal(0, own, len(features))[at], users


def catalogue(features, policy=None, mab=None, **settings):
    forest = BARTForest.tuned(**{"n_chains": 4, "n_burn": 40} | settings)
    policy = policy or LearningPolicy.ThompsonSampling()
    return MAB(features.index.tolist(), policy, forest, arm_features=features, **mab or {})


def fitted(n_items=45, n_rows=900, own=0.0, **settings):
    mab = catalogue(items(n_items), **settings)
    mab.fit(*log(items(n_items), n_rows, own=own))
    return mab


@pytest.mark.parametrize(("n_items", "trust"), [(6, 0.6), (45, 1)])
def test_a_new_arm_starts_from_its_features(n_items, trust):
    """Two items of a genre leave it partway to the average item. Several seeds' short chains are pooled."""
    means = []
    for seed in range(8):
        mab = fitted(n_items, mab={"seed": seed})
        mab.add_arm("new", features={"price": 4, "genre": "rock"})
        mab.add_arm("odd", features=pd.Series({"genre": "polka", "price": None}))
        means.append(mab.posterior(FANS).mean())
    mean = sum(means) / len(means)
    np.testing.assert_allclose(mean["new"], trust * np.array([0, 1, 0]) + (1 - trust) / 3, atol=0.15)
    assert np.isfinite(mean["odd"]).all() and mab.cold_arms == ["new", "odd"]


def test_a_new_arm_keeps_the_doubt_that_features_leave_and_its_first_rows_lift_it():
    widths = []
    for own in (0.0, 0.5):
        mab = fitted(own=own)
        mab.add_arm("new", features={"price": 4, "genre": "rock"})
        draws = mab.posterior(FANS).draws[:, 1]
        widths.append(draws[:, -1].std())
    assert widths[0] < 0.15 and 0.35 < widths[1] < 0.75 and np.median(draws.std(axis=0)) < 0.15
    mab.partial_fit(["new"] * 3, [1.0, 2.0, 1.0], FANS)
    assert "0 not yet" in repr(mab) and mab.posterior(FANS).mean().loc[1, "new"] > 1.6


def test_removed_arms_teach_and_come_back_with_their_rows_and_late_rewards():
    features = items()
    arms, rewards, users = log(features, 900)
    mab, rock = catalogue(features), features.index[features["genre"] == "rock"].tolist()
    mab.fit(arms[:30], rewards[:30], users[:30])
    for arm in rock:
        mab.remove_arm(arm)
    mab.partial_fit(arms[30:], rewards[30:], users[30:])
    mab.add_arm("new", features={"price": 4, "genre": "rock"})
    np.testing.assert_allclose(mab.posterior(FANS).mean()["new"], [0, 1, 0], atol=0.3)
    assert not set(mab.predict(users)) & set(rock)
    mab = pickle.loads(pickle.dumps(mab))
    mab.add_arm(rock[3])
    rows = mab.diagnostics()["rows"].drop("new")
    assert rows.to_dict() == {arm: np.sum(arms == arm) for arm in rows.index} and rock[3] in rows.index


def test_a_window_forgets_removed_arms_too():
    mab = fitted(window=200)
    mab.remove_arm(100)
    mab.partial_fit(*log(items()[1:], 200))
    mab.add_arm(100)
    assert mab.diagnostics().loc[100, "rows"] == 0


def test_large_arms_have_their_own_say_whatever_the_features():
    rng, arms = np.random.default_rng(0), np.resize(items(4).index, 800)
    mab, x = catalogue(items(4).assign(genre="jazz", price=1.0)), rng.uniform(-1, 1, (800, 1))
    mab.fit(arms, (arms - 101.5) * x[:, 0] + rng.normal(0, 0.1, 800), x)
    np.testing.assert_allclose(mab.posterior([[0.8]]).mean().iloc[0], [-1.2, -0.4, 0.4, 1.2], atol=0.15)


def test_many_small_arms_without_features_differ_by_segment():
    features = items(150)
    mab = MAB(
        features.index.tolist(), LearningPolicy.ThompsonSampling(), BARTForest.tuned(n_chains=2, n_burn=100)
    )
    mab.fit(*log(features, 3000))
    mab.add_arm("new")
    mab.remove_arm(100)
    mab = pickle.loads(pickle.dumps(mab))
    truth, posterior = np.array(GENRES)[:, None] == features["genre"].to_numpy(str)[1:], mab.posterior(FANS)
    lower, upper = (end.to_numpy()[:, :-1] for end in posterior.interval())
    assert np.abs(posterior.mean().to_numpy()[:, :-1] - truth).mean() < 0.15
    assert np.mean((lower < truth) & (truth < upper)) > 0.8
    for arm in features.index[1:100]:
        mab.remove_arm(arm)
    mab.refresh()
    assert features.loc[mab.best_arm(FANS, features.index[100:]), "genre"].tolist() == GENRES


def test_revenue_follows_the_price():
    features, rng = items().fillna(5), np.random.default_rng(0)
    arms, _, users = log(features, 4000)
    mab = catalogue(features)
    mab.fit(arms, (rng.random(4000) < 0.2) * features.loc[arms, "price"].to_numpy(), users)
    mab.remove_arm(100)
    for price in (2, 8):
        mab.add_arm(price, features={"genre": "jazz", "price": price})
    np.testing.assert_allclose(mab.posterior(FANS).mean()[[2, 8]].mean(), [0.4, 1.6], rtol=0.25)
    mab.partial_fit([2, 100, 8], [0, 3, 8], FANS)
    assert exact_copy(mab).predict(users[:50]) == mab.predict(users[:50])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"chances": "counted", "min_probability": 0.0005},
        {"chances": "counted", "spread": 1},
        {"feel_good": FeelGood(), "chances": "counted"},
        {"policy": LearningPolicy.EpsilonGreedy(0.2)},
        {"policy": LearningPolicy.UCB1(1)},
    ],
)
def test_masks_keys_and_probabilities_agree_however_rows_are_batched(settings):
    mab, rng = fitted(700, 300, **settings), np.random.default_rng(0)
    users, mask = log(items(), 40)[2], rng.random((40, 700)) < 0.03
    chances, keys = mab.predict_proba(users, mask).to_numpy(), list(range(40))
    decided = mab.decide(users, mask, keys=keys)
    assert not chances[~mask].any() and np.allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(decided["probability"], chances[keys, decided["arm"] - 100])
    assert [row[0] for row in mab.rank(users, 3, mask, keys=keys)] == decided["arm"].tolist()
    means = np.where(mask, mab.posterior(users).mean(), -np.inf)
    assert mab.best_arm(users, mask) == (100 + means.argmax(axis=1)).tolist()
    offered = (100 + np.flatnonzero(mask[7])).tolist()
    assert mab.predict(users[7:8], offered, keys=[7]) == decided["arm"][7]
    shares = np.bincount(np.subtract(mab.predict(users.iloc[[7] * 3000], offered), 100), minlength=700) / 3000
    assert np.abs(shares - chances[7]).max() < 0.04


def test_weights_count_as_rows():
    (arms, rewards, users), mab = log(items(), 600), catalogue(items())
    both = np.tile(arms, 2), np.append(rewards, rewards + 1), pd.concat([users] * 2)
    mab.fit(*both, weights=np.repeat([1.0, 1.5], 600))
    assert mab.posterior(FANS).mean().to_numpy().mean() == pytest.approx(1 / 3 + 0.6, abs=0.05)


def test_importances_list_the_arms_features():
    features = items().rename(columns={"price": "age"})
    mab = catalogue(features)
    mab.fit(*log(features, 900))
    shares = mab.feature_importances().mean(axis=1)
    assert shares.index.tolist() == ["taste", "age", "genre", "age (arm)"]
    assert shares[["taste", "genre"]].min() > 0.3
    assert mab.feature_importances(of="choice")["loss"].idxmax() == "taste"


def test_features_work_without_contexts_and_with_the_papers_prior():
    features = items().fillna(5)
    forest = BARTForest.paper(encoding="shared", n_trees=20, n_chains=2, n_burn=50, n_draws=20)
    mab = MAB(
        features.index.tolist(),
        LearningPolicy.ThompsonSampling(),
        forest,
        arm_features=features.to_dict("index"),
    )
    arms = np.repeat(features.index, 4)
    mab.fit(arms, features.loc[arms, "price"] + np.random.default_rng(0).normal(size=len(arms)))
    assert features.loc[mab.best_arm(), "price"] > 7
    assert mab.feature_importances().mean(axis=1).idxmax() == "price"


@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_catalogue_decides_as_it_would_have(rows, tmp_path):
    mab, users = fitted(), log(items(), 60)[2]
    mab.remove_arm(103)
    mab.save(tmp_path / "mab", rows=rows)
    results = []
    for copy in (mab, MAB.load(tmp_path / "mab", resume=True)):
        copy.add_arm("new", features={"genre": "folk", "price": 2})
        if rows:
            copy.partial_fit(*log(items(), 200, seed=1))
        results.append(copy.decide(users))
    pd.testing.assert_frame_equal(*results)


def test_arms_turn_over_during_background_refreshes():
    mab, features = fitted(mab={"background": True}), items(55)
    for step in range(10):
        mab.partial_fit(*log(features[: 45 + step], 100, seed=step))
        mab.add_arm(145 + step, features=features.loc[145 + step])
        mab.remove_arm(100 + step)
    mab.refresh()
    assert features.loc[mab.best_arm(FANS), "genre"].tolist() == GENRES and "1,900 rows, 0 not yet" in repr(
        mab
    )


def test_worker_processes_give_the_same_catalogue():
    one, two = fitted(), fitted(mab={"n_jobs": 2, "backend": "multiprocessing"})
    assert np.array_equal(one.posterior(FANS).draws, two.posterior(FANS).draws)


def test_the_start_does_not_wait_for_every_arm():
    assert "in turn" not in repr(fitted(700, 60))


def test_a_catalogue_may_be_emptied_and_filled_again():
    mab = fitted(6, 200)
    for arm in list(mab.arms):
        mab.remove_arm(arm)
    mab.refresh()
    mab.add_arm("new", features={"genre": "folk", "price": 2})
    assert mab.predict(FANS) == ["new"] * 3


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (items(3)[:2], "no row for the arm 102"),
        (items(3).reset_index(), r"indexed by arm, and its index begins with \[0, 1, 2\]"),
        (items(3).iloc[[0, 1, 2, 1]], "more than one row for the arm 101"),
        (items(3).assign(price=[1, np.inf, 2]), "arm_features column 'price', arm 101: .*infinite"),
        (items(3)[[]], "arm_features must have between 1 and"),
        (
            {100: {"a": 1}, 101: {"a": 1}, 102: {"b": 1}},
            "arm_features column 'b', arm 100: the key is missing",
        ),
        ({100: [1], 101: [1], 102: [2]}, r"arm_features\[100\] must be a dict"),
        (items(3).to_numpy(), "indexed by arm, or a dict of dicts"),
    ],
)
def test_bad_features_are_refused(features, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MAB([100, 101, 102], LearningPolicy.ThompsonSampling(), BARTForest.tuned(), arm_features=features)


def test_other_policies_say_what_to_change():
    with pytest.raises(ValueError, match="encoding='shared'"):
        MAB([100], LearningPolicy.ThompsonSampling(), BARTForest.paper(), arm_features=items(1))
    with pytest.raises(TypeError, match="arm_features needs"):
        MAB([100], LearningPolicy.UCB1(), arm_features=items(1))
    with pytest.raises(TypeError, match="features needs"):
        MAB([100], LearningPolicy.UCB1()).add_arm(1, features={"a": 1})
    with pytest.raises(ValueError, match="have no features"):
        MAB([100], LearningPolicy.ThompsonSampling(), BARTForest.tuned()).add_arm(1, features={"a": 1})


def test_a_refused_arm_changes_nothing():
    mab = fitted(6, 100)
    before = pickle.dumps(mab)
    for features, message in [
        (None, "needs them too"),
        ({"genre": "ska"}, r"missing \['price'\]"),
        ({"genre": "ska", "price": 1, "size": 2}, r"unknown \['size'\]"),
        ({"genre": "ska", "price": "cheap"}, "features column 'price', arm 'new'"),
        (["ska", 1], "a dict or a Series"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mab.add_arm("new", features=features)
    assert pickle.dumps(mab) == before and "new" not in mab.arms


def test_a_new_arm_goes_on_learning_between_refreshes():
    mab = fitted(300, 12_000, own=0.1, n_chains=2, refresh=10**6)
    mab.add_arm("new", features={"genre": "rock", "price": 4})
    means = []
    for n_rows in (8, 8, 16, 32):
        mab.partial_fit(["new"] * n_rows, [0] * n_rows, FANS.iloc[[1] * n_rows])
        means.append(mab.posterior(FANS).mean().loc[1, "new"])
    assert (np.diff(means) < 0).all() and means[-1] < 0.3


@pytest.mark.filterwarnings("error")
def test_an_arm_far_outside_the_others_is_warned_of():
    mab, features = fitted(), items().assign(price=[*range(44), 900])
    mab.add_arm("near", features={"genre": "ska", "price": 11})
    with pytest.warns(UserWarning, match="'price' of the arm 'far' is far outside"):
        mab.add_arm("far", features={"genre": "rock", "price": 20})
    with pytest.warns(UserWarning, match="the arm 144 is far outside 0 to 43"):
        catalogue(features).fit(*log(features[:44], 900))


def test_a_table_of_allowed_arms_may_keep_a_removed_one():
    mab = fitted(6, 100)
    allowed = pd.DataFrame(np.eye(6, dtype=bool)[[1, 2, 5]], columns=mab.arms)
    mab.remove_arm(100)
    assert mab.predict(FANS, allowed) == [101, 102, 105]
    with pytest.raises(ValueError, match=r"each arm: missing \[103\], unknown \[7\]$"):
        mab.predict(FANS, allowed.rename(columns={103: 7}))


def test_the_start_of_a_catalogue_without_features_does_not_wait_for_every_arm_either():
    rng, forest = np.random.default_rng(0), BARTForest.tuned(n_chains=4, n_burn=40)
    mab, arms = MAB(list(range(200)), LearningPolicy.ThompsonSampling(), forest), np.arange(60) % 12
    mab.fit(arms, rng.normal(5.0 * (arms == 3)), rng.random((60, 2)))
    chances = mab.predict_proba(rng.random((20, 2))).mean()
    assert chances.idxmax() == 3 and chances[3] > 0.1 and chances[12:].min() > 0
