"""No limit is passed, the reported chances are the true ones, and the best rows get the arm."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

from mabwiser_bart import MAB, Constraints, LearningPolicy
from mabwiser_bart.bandit.deciding.constrained.rounding import rounded
from tests.bandit.deciding.test_frequencies import CONTEXTS, LEVEL, MASKS, half_started
from tests.problems import ARMS, bandit, fitted, logged, probes

pytestmark = pytest.mark.filterwarnings("ignore:a capacity holds within one call")


def without_contexts():
    mab = bandit()
    mab.fit(*logged(60)[:2])
    return mab


def catalogue():
    features = {arm: {"size": size} for size, arm in enumerate(ARMS)}
    mab = MAB(
        list(ARMS),
        LearningPolicy.ThompsonSampling(),
        bandit("tuned").neighborhood_policy,
        arm_features=features,
    )
    mab.fit(*logged(60))
    return mab


MAKERS = {
    "start": bandit,
    "half started": half_started,
    "thompson": lambda: fitted(n_rows=60),
    "tuned": lambda: fitted("tuned"),
    "floor": lambda: fitted("tuned", 30, min_probability=0.05),
    "greedy": lambda: fitted(policy=LearningPolicy.EpsilonGreedy(0.4)),
    "ucb": lambda: fitted(policy=LearningPolicy.UCB1(1)),
    "no contexts": without_contexts,
    "catalogue": catalogue,
}


@pytest.fixture(scope="module")
def bandits():
    return {name: make() for name, make in MAKERS.items()}


def positions(arms):
    return pd.Index(ARMS).get_indexer(np.atleast_1d(arms))


def by_arm(values):
    return st.dictionaries(st.sampled_from(ARMS), values, max_size=2)


@st.composite
def calls(draw):
    n_rows, rng = draw(st.sampled_from([1, 2, 7, 60, 300])), np.random.default_rng(draw(st.integers(0, 99)))
    shares = st.integers(0, 20).map(lambda twentieths: twentieths / 20)
    masks = np.ones((n_rows, 3), bool)
    if draw(st.booleans()):
        masks = rng.random(masks.shape) < 0.8
        masks[~masks.any(axis=1), 2] = True
    costs = draw(by_arm(st.sampled_from([0.0, 0.1, 0.15, 1 / 3, 2.0])))
    constraints = Constraints(
        costs=costs,
        reward_value=draw(st.sampled_from([1, 20, {"a": 20, "b": 15, "c": 0}])),
        budget=draw(st.none() | shares.map(lambda share: share * n_rows / 2)) if costs else None,
        capacity=draw(by_arm(shares | st.integers(0, n_rows))),
        bounds=draw(by_arm(st.tuples(st.sampled_from([0, 0.05, 0.2]), st.sampled_from([0.2, 0.8, 1])))),
        holdout=draw(st.none() | st.tuples(st.sampled_from(ARMS), st.sampled_from([0.1, 0.3]))),
    )
    contexts = rng.random((n_rows, 3)).round(draw(st.sampled_from([0, 6])))
    return contexts, masks, rng.permutation(10_000)[:n_rows], constraints


def assert_within(constraints, masks, arms):
    counts = dict(zip(ARMS, np.bincount(arms, minlength=3), strict=True))
    assert masks[np.arange(len(arms)), arms].all()
    for arm, most in constraints.capacity.items():
        assert counts[arm] <= (most if isinstance(most, int) else most * len(arms) + 1e-9)
    if constraints.budget is not None:
        assert sum(counts[arm] * cost for arm, cost in constraints.costs.items()) <= constraints.budget + 1e-9


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(name=st.sampled_from(list(MAKERS)), call=calls())
def test_no_limit_is_ever_passed(bandits, name, call):
    mab, (contexts, masks, keys, constraints) = bandits[name], call
    try:
        decided = mab.decide(contexts, masks, keys=keys, constraints=constraints)
    except ValueError as error:
        assert "cannot hold" in str(error) or "no chances that add up to 1" in str(error)
        return
    arms, chances = positions(decided["arm"]), mab.predict_proba(contexts, masks, constraints=constraints)
    assert_within(constraints, masks, arms)
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-9)
    assert (decided["probability"] == chances.to_numpy()[np.arange(len(arms)), arms]).all()
    assert (decided["probability"] > 0).all() and (chances.to_numpy()[~masks] == 0).all()
    assert (chances.to_numpy()[masks] >= mab.neighborhood_policy.min_probability - 1e-9).all()
    for arm, (low, high) in constraints.bounds.items():
        has_rival = masks[:, ARMS.index(arm)] & (masks.sum(axis=1) > 1)
        assert chances[arm][has_rival].between(low - 1e-9, high + 1e-9).all()
    backwards = mab.predict(contexts[::-1], masks[::-1], keys=keys[::-1], constraints=constraints)
    assert (positions(backwards)[::-1] == arms).all()
    if name != "start":
        best = mab.best_arm(contexts, masks, keys=keys, constraints=constraints)
        assert_within(constraints, masks, positions(best))


EACH_KIND = {
    "costs": Constraints(costs={"b": 0.1}),
    "capacity": Constraints(capacity={"a": 0.2, "b": 0.4}),
    "budget": Constraints(costs={"a": 0.03, "b": 0.07}, budget=6),
    "bounds": Constraints(bounds={"a": (0.3, 0.6)}),
    "holdout": Constraints(holdout=("c", 0.2)),
    "all": Constraints(
        costs={"a": 0.03, "b": 0.07},
        budget=9,
        capacity={"a": 0.3},
        bounds={"b": (0.1, 0.7)},
        holdout=("c", 0.2),
    ),
}


@pytest.mark.parametrize("kind", EACH_KIND)
@pytest.mark.parametrize("name", ["start", "half started", "thompson", "floor", "greedy"])
def test_reported_probabilities_are_the_frequencies(bandits, name, kind):
    mab, constraints, n_copies = bandits[name], EACH_KIND[kind], 40
    rows = np.tile(CONTEXTS, (n_copies, 1)), np.tile(MASKS, (n_copies, 1))
    reported = mab.predict_proba(*rows, constraints=constraints).to_numpy()[: len(CONTEXTS)]
    keys = np.arange(12 * len(rows[0])).reshape(12, -1)
    chosen = [
        positions(
            mab.predict(*rows, keys=own if constraints.holdout or at % 2 else None, constraints=constraints)
        )
        for at, own in enumerate(keys)
    ]
    counts = (np.reshape(chosen, (-1, len(CONTEXTS), 1)) == np.arange(3)).sum(axis=0)
    law = stats.binom(len(keys) * n_copies, reported)
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 100 * LEVEL, (counts, reported)


def test_rounding_keeps_each_chance_and_every_total():
    rng, costs = np.random.default_rng(0), np.array([0.0, 3.0, 1.0, 2.5, 1.0])
    chances = rng.dirichlet(np.full(5, 0.5), 7)
    drawn = np.array([rounded(chances, costs, rng) for _ in range(6000)])[:, :, None] == np.arange(5)
    assert (np.abs(drawn.sum(axis=1) - chances.sum(axis=0)) < 1).all()
    assert (np.abs(drawn.sum(axis=1) @ costs - chances.sum(axis=0) @ costs) < costs.max()).all()
    law, counts = stats.binom(len(drawn), chances), drawn.sum(axis=0)
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 100 * LEVEL


@pytest.mark.parametrize("budget", [2.0, 10.0, 25.0])
def test_best_arm_earns_what_a_linear_program_does(bandits, budget):
    mab, contexts, costs = bandits["tuned"], probes(400), np.array([0.11, 0.07, 0])
    constraints = Constraints(costs=dict(zip(ARMS, costs, strict=True)), budget=budget, capacity={"b": 90})
    net = mab.posterior(contexts).mean().to_numpy() - costs
    gains, uses = net - net[:, 2:], np.tile([costs, [0, 1, 0]], 400)
    one_each = sparse.kron(sparse.eye(400), np.ones((1, 3)))
    optimum = -optimize.linprog(-gains.ravel(), uses, [budget, 90], one_each, np.ones(400)).fun
    best = mab.best_arm(contexts, constraints=constraints)
    assert gains[np.arange(400), positions(best)].sum() >= 0.99 * optimum
    assert best == mab.best_arm(contexts[::-1], constraints=constraints)[::-1]


@pytest.mark.parametrize("name", ["thompson", "tuned", "ucb", "catalogue"])
@pytest.mark.parametrize("n_rows", [500, 12_000])
def test_a_capacity_is_filled_with_the_rows_that_gain_most(bandits, name, n_rows):
    mab, contexts = bandits[name], probes(n_rows)
    decided = mab.decide(contexts, constraints=Constraints(capacity={"a": 0.2}))
    assert (decided["arm"] == "a").sum() == 0.2 * n_rows
    assert contexts[decided["arm"] == "a", 0].mean() > 0.75
    at_its_price = mab.predict_proba(
        contexts, constraints=Constraints(costs=decided.attrs["capacity_prices"])
    )
    assert at_its_price["a"].mean() == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("name", MAKERS)
def test_limits_with_room_change_no_chance(bandits, name):
    mab, loose = bandits[name], Constraints(capacity={"c": 0.9}, bounds={"a": (0, 1)})
    np.testing.assert_allclose(
        mab.predict_proba(probes(), constraints=loose), mab.predict_proba(probes()), atol=1e-9
    )
    assert mab.predict(probes(), keys=range(20), constraints=Constraints()) == mab.predict(
        probes(), keys=range(20)
    )


def test_capacities_that_leave_no_room_are_met_exactly(bandits):
    exact = Constraints(capacity={"a": 10, "b": 30, "c": 60})
    for mab in bandits.values():
        assert np.bincount(positions(mab.predict(probes(100), constraints=exact))).tolist() == [10, 30, 60]


def test_a_holdout_keeps_its_people_through_refreshes_and_leaves_its_share_to_the_others():
    mab, keys, contexts = fitted("tuned"), np.arange(20_000), probes(20_000)
    only_held = Constraints(costs={"c": 100}, holdout=("c", 0.1))
    held = np.equal(mab.best_arm(contexts, keys=keys, constraints=only_held), "c")
    assert held.mean() == pytest.approx(0.1, abs=0.01)
    mab.partial_fit(*logged(150, seed=1))
    capped = Constraints(capacity={"a": 0.2}, holdout=("c", 0.1))
    decided = mab.decide(contexts, keys=keys, constraints=capped)
    assert (decided["arm"][held] == "c").all() and (decided["probability"][held] >= 0.1).all()
    assert 3880 < (decided["arm"] == "a").sum() <= 4000
    with pytest.warns(UserWarning, match="hold out 0 of"):
        arms = mab.predict(contexts[~held], keys=keys[~held], constraints=capped)
    assert arms.count("a") <= 0.2 * len(arms)
    with pytest.raises(ValueError, match="a holdout needs keys"):
        mab.predict(contexts, constraints=capped)


@pytest.mark.parametrize(
    ("name", "limits", "message"),
    [
        ("tuned", {"capacity": {"a": 5, "b": 5, "c": 5}}, "'a' .5., .* 'b' .5. and .* 'c' .5. cannot hold"),
        ("tuned", {"capacity": {"a": 1}, "bounds": {"a": (0.2, 1)}}, "capacity of 'a'.*bounds of 'a'.* 4$"),
        ("floor", {"capacity": {"a": 0}}, "capacity of 'a'.*min_probability=0.05"),
        ("tuned", {"costs": dict.fromkeys(ARMS, 1), "budget": 19}, "budget of 19 .* cost at least 20"),
        ("tuned", {"costs": {"a": 1, "b": 1}, "budget": 5, "capacity": {"c": 9}}, "'c' .9. and the budget"),
        ("tuned", {"bounds": {"a": (0.6, 1), "b": (0.6, 1)}}, "bounds of 'a'.*bounds of 'b'"),
        ("tuned", {"bounds": {"c": (0, 0.05)}, "holdout": ("c", 0.1)}, "bounds of 'c'.*holdout of 10%"),
        ("tuned", {"costs": {"d": 1}}, "'d' in costs is not one of the arms"),
    ],
)
def test_a_conflict_is_named(bandits, name, limits, message):
    with pytest.raises(ValueError, match=message):
        bandits[name].predict_proba(probes(), constraints=Constraints(**limits))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"costs": {"a": -1}}, "cost of 'a'"),
        ({"costs": [1, 2]}, "dict by arm"),
        ({"budget": 5}, "needs the arms' costs"),
        ({"capacity": {"a": 30.0}}, "whole number of rows, or a share"),
        ({"bounds": {"a": (0.8, 0.1)}}, "lower one first"),
        ({"holdout": "a"}, "pair"),
        ({"reward_value": float("nan")}, "reward_value"),
        ({"reward_value": {"a": -1}}, "reward_value of 'a'"),
        ({"reward_value": {"a": 0}}, "above 0 for some arm"),
    ],
)
def test_bad_constraints_are_refused(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Constraints(**given)


@pytest.mark.parametrize("name", ["thompson", "tuned", "ucb", "catalogue"])
def test_a_value_by_arm_multiplies_that_arms_rewards(name):
    mab, contexts, (arms, rewards, known) = MAKERS[name](), probes(), logged(300)
    mab.fit(arms, rewards + 10, known)
    values = {"a": 10.0, "b": 10.0, "c": 20.0}
    valued = Constraints(reward_value=values, costs={"c": 3})
    worth = np.asarray(mab.posterior(contexts).mean()) * list(values.values()) - [0, 0, 3]
    assert (positions(mab.best_arm(contexts, constraints=valued)) == worth.argmax(axis=1)).all()
    assert mab.predict_proba(contexts)["c"].mean() < 0.05
    assert mab.predict_proba(contexts, constraints=valued)["c"].mean() > 0.99
    assert pickle.loads(pickle.dumps(valued)) == valued
    for wrong, message in [({"a": 1, "b": 2}, "not for 'c'"), (values | {"d": 1}, "'d' in reward_value")]:
        with pytest.raises(ValueError, match=message):
            mab.predict(contexts, constraints=Constraints(reward_value=wrong))


def test_a_capacitys_price_is_in_money_whatever_the_arms_values():
    mab, contexts, (arms, rewards, known) = bandit("tuned"), probes(), logged(300)
    mab.fit(arms, rewards / 100 + 1, known)
    limits = Constraints(reward_value={"a": 50, "b": 20, "c": 10}, capacity={"a": 0.3})
    prices = mab.decide(contexts, constraints=limits).attrs["capacity_prices"]
    assert prices["a"] == pytest.approx(50 - 20, abs=1)


def test_constraints_are_a_value():
    costs = {"a": 1}
    constraints = Constraints(costs=costs, holdout=["c", 0.1])
    costs["a"] = 2
    copy = pickle.loads(pickle.dumps(constraints))
    assert {copy} == {Constraints(costs={"a": 1.0}, holdout=("c", 0.1))}
    with pytest.raises(TypeError):
        copy.costs["a"] = 3


def test_a_share_that_is_less_than_a_row_is_pointed_out(bandits):
    with pytest.warns(UserWarning, match="give the arm a cost instead"):
        assert bandits["tuned"].predict([[1, 0, 0]], constraints=Constraints(capacity={"a": 0.3})) != "a"


def test_a_limit_that_leaves_an_arm_no_room_does_not_call_it_worthless():
    mab, contexts = fitted("tuned"), probes()
    shut = mab.decide(contexts, constraints=Constraints(capacity={"a": 0}))
    assert np.isnan(shut.attrs["capacity_prices"]["a"])
    penniless = mab.decide(contexts, constraints=Constraints(costs={"a": 0.1}, budget=0.05))
    assert np.isnan(penniless.attrs["budget_price"])
