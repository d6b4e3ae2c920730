import numpy as np
import pytest
from scipy import stats

from mabwiser_bart.bandit.deciding import smooth
from mabwiser_bart.mab import bandit_of
from tests.problems import bandit, fitted, probes


def clicks(n_rows, rates, n_columns=0, **settings):
    """Exactly these rates, so that only the number of rows tells the evidence."""
    arms = np.repeat(np.arange(len(rates)), n_rows)
    rewards = np.concatenate([np.arange(n_rows) < rate * n_rows for rate in rates])
    mab = bandit("tuned", arms=range(len(rates)), **settings)
    mab.fit(arms, rewards, np.random.default_rng(0).random((len(arms), n_columns)) if n_columns else None)
    return mab


def test_the_kernel_agrees_with_the_formula():
    mab, allowed = fitted("tuned", 30), np.random.default_rng(0).random((20, 3)) < [1, 0.7, 0.7]
    noise = bandit_of(mab, "the test").learner.reward_model.mean_noise
    for draws, mask, seen in zip(
        mab.posterior(probes()).draws.transpose(1, 0, 2),
        allowed,
        mab.predict_proba(probes(), allowed).to_numpy(),
        strict=True,
    ):
        leader = np.argmax(np.where(mask, draws.mean(axis=0), -np.inf))
        gaps = (draws[:, [leader]] - draws) / ((noise + noise[leader]) / 2)
        gap, doubt = gaps.mean(axis=0), np.hypot(gaps.std(axis=0), 1e-6)
        spread = 0.1 + (smooth.FAINT_SPREAD - 0.1) / (
            1 + (doubt / smooth.FAINT) ** 4 + (gap / smooth.FAINT) ** 4
        )
        beaten = stats.norm.cdf(-gap / doubt / spread)
        second_look = smooth.SECOND_LOOK / max(mask.sum() - 1, 1)  # equal shares of the rows leave no trial
        second_look /= (1 + (gap / doubt / smooth.SURE) ** 4) * (1 + (gap / smooth.COSTLY_GAP) ** 2)
        with np.errstate(divide="ignore"):
            odds = np.where(mask, beaten / (1 - beaten), 0)
            odds += np.where(mask, (1 - odds) * second_look, 0)
        np.testing.assert_allclose(seen, odds / odds.sum(), atol=1e-3)


def test_every_allowed_arm_keeps_a_chance_and_no_other_has_one():
    chances = fitted("tuned", 3000).predict_proba(probes(200), ["a", "c"])
    assert (chances[["a", "c"]] > 0).all(axis=None) and (chances["b"] == 0).all()
    assert chances["c"].nunique() > 100


def test_the_chance_of_a_trailing_arm_fades_with_the_evidence_but_slowly():
    few, more, many = (clicks(n, (0.04, 0.03)).predict_proba(None)[1].mean() for n in (300, 4000, 60_000))
    assert few > more > 0.005 and more / 3 > many > 1e-4


def test_the_less_tried_arm_has_a_head_start():
    """Swapping the arms' sizes keeps the gap and its doubt, so Thompson sampling alone would not change."""

    def chance_of_the_trailer(leader_rows, trailer_rows):
        arms = np.repeat([0, 1], [leader_rows, trailer_rows])
        rewards = np.r_[
            np.arange(leader_rows) < 0.2 * leader_rows, np.arange(trailer_rows) < 0.188 * trailer_rows
        ]
        mab = bandit("tuned", arms=[0, 1], n_draws=200)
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
def test_chances_hold_at_extreme_scales(scale):
    mab = bandit("tuned", arms=[0, 1])
    mab.fit([0, 1] * 50, scale * (np.tile([0, 1], 50) + probes(100)[:, 1]), probes(100))
    assert (mab.predict_proba(probes())[1] > 0.99).all()
