import numpy as np
import pytest
from scipy import stats

from mabwiser_bart import Prior
from mabwiser_bart.bandit.rules.rule import ArmCounts, ArmDraws
from mabwiser_bart.bandit.rules.smooth import Smooth
from tests.problems import bandit, fitted, probes

SMOOTH = {"chances": "smooth", "spread": 0.1, "prior": Prior(linear=True, empty_leaves=True, concentration=5)}


def clicks(n_rows, rates, n_columns=0, **settings):
    """Exactly these rates, so that only the number of rows tells the evidence."""
    arms = np.repeat(np.arange(len(rates)), n_rows)
    rewards = np.concatenate([np.arange(n_rows) < rate * n_rows for rate in rates])
    mab = bandit("tuned", arms=range(len(rates)), **SMOOTH | settings)
    mab.fit(arms, rewards, np.random.default_rng(0).random((len(arms), n_columns)) if n_columns else None)
    return mab


def trailer(gap, gap_sd, rows=(5000, 5000), spread=0.1, n_idle_arms=0, are_pooled=False):
    """The chance of the second of two arms on offer, whose gap has a Normal posterior. The noise is 1."""
    behind = stats.norm.ppf((np.arange(400) + 0.5) / 400, -gap, gap_sd)
    rows = np.array([*rows, *[rows[0]] * n_idle_arms])
    draws = ArmDraws(np.stack([np.zeros(400), behind])[:, :, None], None, np.ones(len(rows)), 1.0, True)
    counts = ArmCounts(rows, rows, np.arange(2), int(rows[:2].sum()), are_pooled)
    odds = Smooth(spread).odds(draws, counts, np.ones((1, 2), bool))[0]
    return odds[1] / odds.sum()


@pytest.mark.parametrize(("z", "spread"), [(0, 1), (0.5, 1), (1, 1), (2, 1), (0.5, 0.5), (0.1, 0.1)])
def test_with_costly_gaps_and_equal_rows_it_is_thompson_sampling_at_the_spread(z, spread):
    assert trailer(5 * z, 5, spread=spread) == pytest.approx(stats.norm.cdf(-z / spread), abs=0.002)


def test_a_chance_falls_with_the_gap_and_outlasts_that_of_thompson_sampling():
    chances = [trailer(gap, 0.02) for gap in (0.001, 0.01, 0.04, 0.08, 0.3, 5)]
    assert (np.diff(chances) < 0).all() and chances[-1] > 0
    assert chances[3] > 100 * stats.norm.cdf(-4)


def test_a_cheap_gap_is_explored_more_than_a_costly_one_that_is_as_sure():
    assert trailer(0.004, 0.02) > 5 * trailer(0.4, 2)


def test_a_lagging_arm_is_on_trial_until_it_has_some_hundred_rows_or_is_far_behind():
    on_trial, tried = trailer(0.5, 0.05, (5000, 100)), trailer(0.5, 0.05, (50_000, 1000))
    assert on_trial > 0.05 and tried < 0.001 and trailer(3, 0.05, (5000, 100)) < 0.001


def test_of_many_pooled_arms_only_a_share_is_on_trial():
    pooled, apart = (trailer(0.5, 0.05, (5000, 100), 0.1, 1000, are_pooled) for are_pooled in (True, False))
    assert pooled < apart / 10


@pytest.mark.parametrize("settings", [SMOOTH, {}])
def test_every_allowed_arm_keeps_a_chance_and_no_other_has_one(settings):
    chances = fitted("tuned", 3000, **settings).predict_proba(probes(200), ["a", "c"])
    assert (chances[["a", "c"]] > 0).all(axis=None) and (chances["b"] == 0).all()
    assert chances["c"].nunique() > 100


def test_the_chance_of_a_trailing_arm_fades_with_the_evidence_but_slowly():
    few, more, many = (clicks(n, (0.04, 0.03)).predict_proba(None)[1].mean() for n in (300, 4000, 60_000))
    assert few > more > 0.005 and more / 3 > many > 1e-4


def test_the_less_tried_arm_has_a_head_start():
    """Swapping the arms' sizes keeps the gap and its deviation, which are all that plain sampling sees."""

    def chance_of_the_trailer(leader_rows, trailer_rows):
        arms = np.repeat([0, 1], [leader_rows, trailer_rows])
        rewards = np.r_[
            np.arange(leader_rows) < 0.2 * leader_rows, np.arange(trailer_rows) < 0.188 * trailer_rows
        ]
        mab = bandit("tuned", arms=[0, 1], n_draws=200, **SMOOTH)
        mab.fit(arms, rewards)
        return mab.predict_proba(None)[1].mean()

    assert chance_of_the_trailer(16_000, 1000) > 0.25 > 0.03 > chance_of_the_trailer(1000, 16_000)


def test_useless_columns_mislead_less_than_under_the_gaussian_priors():
    contexts = np.random.default_rng(1).random((300, 12))
    pooled, gaussian = (
        clicks(3000, (0.05, 0.035), 12, likelihood=name).predict_proba(contexts)[1].mean()
        for name in ("auto", "gaussian")
    )
    assert pooled < 0.75 * gaussian


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("settings", [SMOOTH, {}])
def test_chances_hold_at_extreme_scales(scale, settings):
    mab = bandit("tuned", arms=[0, 1], **settings)
    mab.fit([0, 1] * 50, scale * (np.tile([0, 1], 50) + probes(100)[:, 1]), probes(100))
    assert (mab.predict_proba(probes())[1] > 0.99).all()
