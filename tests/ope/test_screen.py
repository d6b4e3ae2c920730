import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.logs.assignment import ESTIMATED, GIVEN
from mabwiser_bart.logs.screen import UNDECIDED, Declared, screen
from tests.ope.conftest import changed, simulated_log


def left_out(contexts, arms, rewards, users, chances):
    """Each such column, with what it gives away; and those that stay, but are named in a warning."""
    told = Declared(users=users, propensities=chances, source=ESTIMATED if chances is None else GIVEN)
    found = screen(contexts.reset_index(drop=True), list(contexts), arms, pd.Series(rewards), told)
    given_away = {text.split("'")[1]: text.split(":")[0].split()[-1] for text in found.warnings}
    named = {name: "named" for name in contexts if any(repr(name) in text for text in found.warnings)}
    return named | {name: given_away.get(name, reason) for name, reason in found.left_out.items()}


def leaking_columns(log):
    return left_out(log.contexts, log.arm_indices, log.rewards, log.cluster_indices, log.propensities)


@pytest.mark.parametrize("n_rows", [100, 3000])
def test_columns_written_after_the_decision_are_found_and_honest_ones_are_not(n_rows):
    log, rng = simulated_log(n_rows), np.random.default_rng(1)
    contexts = log.contexts.assign(
        message=np.array(["hello", "welcome", None])[log.arm_indices],
        was_sent=log.arm_indices > 0,
        clicked_that_day=np.maximum(log.rewards, rng.random(n_rows) < 0.2),
        spent=log.rewards * rng.exponential(size=n_rows),
        good_predictor=np.where(log.contexts["x"] > 0.5, -1, 1) + rng.normal(size=n_rows),
        user=log.cluster_indices.astype(str),
        constant=1.0,
    )
    assert leaking_columns(changed(log, contexts=contexts)) == {
        "message": "action",
        "was_sent": "action",
        "clicked_that_day": "reward" if n_rows > 100 else "named",  # too few to show that the arms move it
        "spent": "reward",
    }


def test_a_rescaled_copy_of_a_continuous_reward_is_found(log):
    rewards = log.contexts["x"] + 0.3 * log.contexts["noise"]
    contexts = log.contexts.assign(cents=(100 * rewards).round())
    assert leaking_columns(changed(log, rewards=rewards, contexts=contexts)) == {
        "cents": "reward",
        "x": "named",
    }


@pytest.mark.parametrize("has_propensities", [True, False])
@pytest.mark.parametrize("n_arms", [2, 12, 150])
def test_a_copy_of_the_arm_is_found_with_any_number_of_arms(n_arms, has_propensities):
    rng = np.random.default_rng(0)
    arms = rng.integers(n_arms, size=400)
    contexts = pd.DataFrame({"title": [f"t{arm}" for arm in arms], "price": rng.random(n_arms)[arms]})
    contexts = contexts.assign(
        variant=contexts["title"] + rng.choice(["x", "y"], 400), age=rng.integers(80, size=400)
    )
    chances = np.full(400, 1 / n_arms) if has_propensities else None
    found = left_out(contexts, arms, rng.integers(2, size=400), np.arange(400), chances)
    # Two variants per arm could as well be two shops per arm.
    assert found.pop("variant") in ("action", UNDECIDED if has_propensities else "named")
    assert found == dict.fromkeys(["title", "price"], "action")


def test_a_rare_later_outcome_is_found_in_any_form(log):
    rng = np.random.default_rng(1)
    bought = (log.rewards == 1) & (rng.random(len(log)) < 0.08)
    later = {
        "bought": bought,
        "amount": bought * rng.exponential(size=len(log)),
        "coupon": np.where(bought, rng.choice(["x", "y", "z"], len(log)), None),
        "mostly": bought | (np.arange(len(log)) == np.argmin(log.rewards)),
    }
    contexts = log.contexts.assign(**later, is_rare=rng.random(len(log)) < 0.02)
    assert leaking_columns(changed(log, contexts=contexts)) == dict.fromkeys(later, "reward")


def test_in_a_randomised_log_a_column_that_differs_between_the_arms_is_left_undecided():
    log, rng = simulated_log(4000), np.random.default_rng(1)
    is_b, noise = log.arm_indices == 1, rng.normal(size=(3, 4000))
    shifted = {
        "mean": noise[0] + 0.3 * is_b,
        "spread": noise[1] * (1 + is_b),
        "opened": noise[2] > 1.5 - is_b / 2,
    }
    assert leaking_columns(changed(log, contexts=log.contexts.assign(**shifted))) == dict.fromkeys(
        shifted, UNDECIDED
    )


def test_columns_that_the_logger_chose_by_and_traits_of_users_are_no_leaks():
    rng, users = np.random.default_rng(0), np.repeat(np.arange(100), 30)
    is_old, habit = rng.random(100) < 0.5, rng.beta(0.3, 1, 100)
    arms = is_old & (rng.random(100) < 0.8)
    chances = np.where(is_old, np.where(arms, 0.8, 0.2), 1)
    contexts = pd.DataFrame({"is_old": is_old, "age": rng.random(100), "town": rng.integers(30, size=100)})
    rewards = 1.0 * (rng.random(3000) < habit[users])
    assert left_out(contexts.iloc[users], 1 * arms[users], rewards, users, chances[users]) == {}
