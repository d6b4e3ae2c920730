"""Gains over a control, under costs and limits, for policies however they are given."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from mabwiser_bart import Constraints
from mabwiser_bart.ope import Log, evaluate, plot_gain_curve
from tests.ope.conftest import simulated_log, small_bfts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N_ROWS, ARMS = 6000, np.array(["none", "mail"])
GAIN = ["over_control_low", "over_control", "over_control_high"]


def mailing(chances=0.5, allowed=None, sign=1, moved=0.0, **declared):
    """A mail adds x, which is uniform. ``moved`` is added to the rewards."""
    rng, x = np.random.default_rng(0), np.random.default_rng(1).random(N_ROWS)
    is_mailed = rng.random(N_ROWS) < chances
    rewards = sign * (1 + moved + is_mailed * x + rng.normal(0, 0.3, N_ROWS))
    propensities, contexts = np.where(is_mailed, chances, 1 - chances), pd.DataFrame({"x": x})
    return Log(
        ARMS[1 * is_mailed], rewards, propensities, contexts, arms=ARMS.tolist(), allowed=allowed, **declared
    )


def gains(log, policies=(), **options):
    return evaluate(log, policies, control="none", n_bootstrap=100, **options)


def assert_gain(found, policy, truth):
    low, value, high = found.summary.loc[policy, GAIN]
    assert value == pytest.approx(truth, abs=high - low) and high - low < 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_budget_goes_to_the_best_rows_and_the_curve_peaks_where_a_mail_stops_paying(sign):
    limits = Constraints(costs={"mail": 0.8}, reward_value=2, budget=0.8 * 0.3 * N_ROWS)
    found = gains(mailing(sign=sign), ["fitted:linucb"], constraints=limits, minimise=sign < 0)
    assert found.probabilities["fitted:linucb"]["mail"].mean() == pytest.approx(0.3)
    assert_gain(found, "fitted:linucb", sign * 0.3 * (2 * 0.85 - 0.8))
    assert_gain(found, "always:mail", sign * 0.3 * (2 * 0.5 - 0.8))
    assert found.verdict.startswith(
        f"Against giving everyone 'none', fitted:linucb would {'gain' if sign > 0 else 'save'} 0.2"
    )
    curve, share = found.gain_curve, np.linspace(0, 1, 11)
    np.testing.assert_allclose(curve[["treated", "spend"]], np.outer(share, [1, 0.8 * N_ROWS]), atol=1e-2)
    assert (abs(curve["gain"] - share * (1.2 - share)) <= curve["gain_high"] - curve["gain_low"]).all()
    assert 0.45 < curve["treated"][curve["best"]].item() < 0.75
    assert (
        plot_gain_curve(pickle.loads(pickle.dumps(found)), Figure().subplots())
        .get_xlabel()
        .startswith("Spend")
    )


def test_lists_tables_and_functions_are_the_same_policy():
    log = mailing()
    is_high = log.contexts["x"] > 0.5
    frozen = {
        "list": ARMS[1 * is_high].tolist(),
        "frame": pd.DataFrame({"mail": 1.0 * is_high, "none": 1.0 - is_high}),
        "array": np.column_stack([~is_high, is_high]),
        "function": lambda contexts: np.where(contexts["x"] > 0.5, "mail", "none"),
    }
    found = gains(log, frozen=frozen)
    assert len(found.summary.loc[list(frozen)].round(12).drop_duplicates()) == 1
    assert_gain(found, "list", 0.375)
    capped = gains(log, frozen={"list": frozen["list"]}, constraints=Constraints(capacity={"mail": 0.25}))
    assert_gain(capped, "list", 0.25 * 0.75)
    assert "of its choices changed" in " ".join(capped.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frozen": {"mine": ["mail"]}}, "has 1 rows"),
        ({"frozen": {"mine": ["post"] * N_ROWS}}, "has the arm 'post'"),
        ({"frozen": {"mine": np.ones((N_ROWS, 2))}}, "add up to 1"),
        ({"frozen": {"mine": "mail"}}, "an arm per row"),
        ({"control": "post"}, "control must be one of"),
        ({"policies": ["lints"], "constraints": Constraints(capacity={"mail": 5})}, "fitted:lints instead"),
        ({"constraints": Constraints(capacity={"mail": 5, "none": 5})}, "cannot hold together"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(mailing(), **options)


def test_a_replayed_learner_aims_at_the_reward_less_the_cost():
    policies = {"bfts": small_bfts, "lints": "lints"}
    found = evaluate(simulated_log(300), policies, constraints=Constraints(costs={"a": 5}), n_bootstrap=0)
    assert all(table["a"][150:].mean() < 0.05 for table in found.probabilities.values())


def offers(is_closed, has_control=True):
    return np.column_stack([is_closed | has_control, ~is_closed])


def test_an_arm_that_is_not_on_offer_falls_back_on_the_control():
    """Those who cannot be mailed also earn more, for a reason that the log lacks. They are no holdout."""
    is_closed = np.random.default_rng(2).random(N_ROWS) < 0.4
    found = gains(mailing(0.5 * ~is_closed, offers(is_closed), moved=0.5 * is_closed))
    assert_gain(found, "always:mail", 0.6 * 0.5)
    assert "where it is on offer" in found.verdict and "holdout" not in found.verdict


@pytest.mark.parametrize("chance", [0.999, 1.0, 0.5])
def test_a_declared_holdout_gives_the_gain(chance):
    is_held = np.random.default_rng(2).random(N_ROWS) < 0.1
    found = gains(mailing(chance * ~is_held, held_out=is_held))
    assert_gain(found, "logged", 0.9 * chance * 0.5)
    first, (effect,) = found.verdict.splitlines()[0], found.effects.itertuples()
    assert "what was done gained 0." in first and "%" in first and "over all 6,000 rows" in first
    assert effect.effect_low < 0.5 < effect.effect_high < 0.6 and found.recommended == "always:mail"
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(found)).gaps("always:none"), found.gaps("always:none")
    )


def test_a_holdout_measures_a_campaign_that_mailed_by_a_rule():
    is_held, is_high = np.random.default_rng(2).random(N_ROWS) < 0.1, mailing().contexts["x"].to_numpy() > 0.5
    found = evaluate(mailing(1.0 * (is_high & ~is_held), held_out=is_held), n_bootstrap=100)
    assert_gain(found, "logged", 0.9 * 0.375)
    assert "always:mail" in found.reasons and found.recommended is None


def test_rows_that_a_rule_kept_on_the_control_are_no_holdout():
    is_held = mailing().contexts["x"].to_numpy() < 0.1
    found = gains(mailing(1.0 * ~is_held, offers(is_held, False)))
    assert found.summary["over_control"].isna().all() and "`held_out`" in found.verdict
    found = gains(mailing(0.5 * ~is_held, held_out=is_held))
    assert found.summary["over_control"].isna().all() and "differ from the rest in 'x'" in found.verdict


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fitted_policy_goes_by_each_arms_value(sign):
    """Both arms have a rate of a half, so the values alone decide."""
    rng = np.random.default_rng(0)
    log = Log(rng.choice(ARMS, 2000), rng.random(2000) < 0.5, 0.5, rng.random((2000, 1)))
    values = Constraints(reward_value={"none": 10, "mail": 20})
    found = gains(log, ["fitted:linucb"], constraints=values, minimise=sign < 0)
    best = "mail" if sign > 0 else "none"
    assert found.probabilities["fitted:linucb"][best].mean() > 0.95 and found.recommended == f"always:{best}"
    assert found.summary.loc["always:mail", "over_control"] == pytest.approx(5, abs=1)
