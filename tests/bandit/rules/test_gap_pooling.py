import numpy as np
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.bandit.rules.smooth import GapPooling
from mabwiser_bart.mab import bandit_of
from tests.problems import bandit, probes


def test_the_kernel_agrees_with_the_formula():
    values, shares = np.random.default_rng(0).normal(size=(3, 5, 7)), np.array([0.5, 0.3, 0.2])
    pooling, pulled = GapPooling.of(values, shares, 1.0), values.copy()
    pooling.apply(pulled)
    gaps = values[0] - values[2]
    shift = (1 - pooling.kept) * (gaps.mean() - gaps.mean(axis=0))
    np.testing.assert_allclose(pulled[0] - pulled[2], gaps + shift)
    np.testing.assert_allclose(np.tensordot(shares, pulled, 1), np.tensordot(shares, values, 1))
    assert 0.05 < pooling.kept < 0.95


@pytest.mark.parametrize(("crossing", "least", "most"), [(0, 0, 0.5), (0.06, 0.9, 1)])
def test_gaps_are_pooled_until_the_rows_show_that_they_vary(crossing, least, most, tmp_path):
    kept = []
    for seed in range(3):
        rng, mab = (
            np.random.default_rng(seed),
            bandit("tuned", [0, 1], n_chains=8, n_burn=50, chances="smooth"),
        )
        contexts, arms = rng.random((6000, 3)), np.arange(6000) % 2
        mab.fit(arms, rng.random(6000) < 0.08 + crossing * arms * np.sign(contexts[:, 0] - 0.5), contexts)
        kept.append(bandit_of(mab, "the test").learner.reward_model.fit.joint.adjustment.kept)
    assert least <= np.mean(kept) <= most
    mab.save(tmp_path / "mab", rows=False)
    assert MAB.load(tmp_path / "mab").predict_proba(probes()).equals(mab.predict_proba(probes()))
