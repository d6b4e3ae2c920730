import numpy as np
import pytest

from mabwiser_bart.bandit.rules.optimistic import Optimistic
from mabwiser_bart.bandit.rules.rule import ArmCounts, ArmDraws

RULE = Optimistic(0.1)


def naive_odds(values, weights, noise, rows, successes, n_fitted, allowed, spike):
    """For one row's (arm, draw) values."""

    def deviation(draws):
        return np.sqrt(np.cov(draws, aweights=weights, ddof=0))

    means = np.where(allowed, values @ weights, -np.inf)
    leader, n_rivals, odds = means.argmax(), allowed.sum() - 1, allowed.astype(float)
    for arm in set(np.flatnonzero(allowed)) - {leader}:
        bonus, leaders = (
            deviation(values[each]) * (0.7 + 1 / (1 + successes[each])) for each in (arm, leader)
        )
        head_start = max(bonus - leaders, 0)
        gap, gap_sd = max(means[leader] - means[arm] - head_start, 0), deviation(values[leader] - values[arm])
        gap *= rows[arm] > 0
        by_gap = min((rows[arm] + 1) / n_rivals, 1) / (1 + (2 * gap / gap_sd / 0.1) ** 2)
        reach = max(noise[leader], 0.4 * spike)
        trial = 2 * min(reach / noise[leader], 2)
        on_trial = (
            trial * np.exp(-((gap / reach) ** 2) * (1 + rows[arm] / 50)) / (n_rivals * np.sqrt(n_fitted))
        )
        odds[arm] = max(by_gap, on_trial)
    return odds


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e200, 0), (1e-200, 0), (1, 1e6)])
@pytest.mark.parametrize("spike", [0, 4])
def test_the_kernel_agrees_with_the_formula_in_any_units(unit, offset, spike):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(rng.normal(size=(4, 1, 50)), 0.3, (4, 9, 50)), rng.dirichlet(np.ones(9))
    noise, rows, arms = rng.uniform(0.5, 2, 6), np.array([0, 9, 3, 900, 40, 7]), np.array([0, 2, 3, 4])
    allowed = (rng.random((50, 4)) < 0.7) | (np.arange(4) == np.arange(50)[:, None] % 4)
    draws = ArmDraws(values * unit + offset, weights, noise * unit, float(unit), True, float(spike * unit))
    odds = RULE.odds(draws, ArmCounts(rows, rows / 3, arms, False), allowed)
    expected = [
        naive_odds(
            values[:, :, at], weights, noise[arms], rows[arms], rows[arms] / 3, rows.sum(), allowed[at], spike
        )
        for at in range(50)
    ]
    np.testing.assert_allclose(odds, expected, rtol=1e-6)


def chance_of_second(gap, deviations, rows=(5000, 5000), successes=None):
    """The noise is 1, and the two arms' draws are uncorrelated."""
    signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    values = (np.array([[0], [-gap]]) + signs * np.array(deviations)[:, None])[:, :, None]
    counts = ArmCounts(np.array(rows), np.array(successes or rows, float), np.arange(2), False)
    odds = RULE.odds(ArmDraws(values, None, np.ones(2), 1.0, True), counts, np.ones((1, 2), bool))[0]
    return odds[1] / odds.sum()


def test_a_chance_falls_with_the_gap_and_never_reaches_zero():
    chances = [chance_of_second(gap, (0.02, 0.02)) for gap in (0, 0.01, 0.04, 0.3, 5, 1e9)]
    assert chances[0] == 0.5 and (np.diff(chances) < 0).all() and chances[-1] > 0


def test_a_less_known_arm_draws_level_but_does_not_take_all():
    assert chance_of_second(0.02, (0.01, 0.1)) == 0.5
    assert chance_of_second(0.02, (0.1, 0.01)) < 0.11
    assert chance_of_second(-0.001, (0.01, 1)) < 0.52


def test_an_arm_that_has_never_paid_is_tried_where_the_leader_is_weak():
    assert chance_of_second(0.2, (0.25, 0.25), (40, 6), successes=(30, 0)) == 0.5
    assert chance_of_second(0.2, (0.25, 0.25), (40, 6), successes=(30, 4)) < 0.25
    assert chance_of_second(4, (0.25, 0.25), (40, 6), successes=(30, 0)) < 0.001


@pytest.mark.parametrize(("has_signal", "share"), [(True, 0.5), (False, 0.01)])
def test_untried_arms_share_the_leaders_odds_unless_all_rewards_are_equal(has_signal, share):
    values, rows = np.tile([[1.0], [-1.0]], (100, 1, 1)), np.eye(100, dtype=int)[0]
    counts = ArmCounts(rows, np.zeros(100), np.arange(100), True)
    odds = RULE.odds(ArmDraws(values, None, np.ones(100), 1.0, has_signal), counts, np.ones((1, 100), bool))
    assert odds[0, 0] / odds.sum() == pytest.approx(share)


def test_a_cheap_gap_is_explored_more_than_a_costly_one_that_is_as_sure():
    assert chance_of_second(0.04, (0.02, 0.02)) > 10 * chance_of_second(4, (2, 2))


def test_an_arm_with_few_rows_is_on_trial_until_they_show_its_gap_beyond_doubt():
    assert chance_of_second(0.5, (0.05, 0.05), (5000, 30)) > 0.015
    assert chance_of_second(0.5, (0.05, 0.05), (5000, 5000)) < 0.001
    assert chance_of_second(3, (0.05, 0.05), (5000, 5)) < 0.001


@pytest.mark.parametrize("n_rows", [200, 600, 3000, 10_000])
def test_an_arm_that_trails_by_bad_luck_keeps_a_percent_after_20_000_rows(n_rows):
    """Three standard errors behind, and even if the posterior is far surer than the rows allow."""
    assert chance_of_second(3 / np.sqrt(n_rows), (1e-4, 1e-4), (20_000 - n_rows, n_rows)) > 0.01


def test_no_rival_outranks_the_leader_before_there_are_rows():
    assert chance_of_second(1, (0.1, 0.1), (0, 0)) <= 0.5
