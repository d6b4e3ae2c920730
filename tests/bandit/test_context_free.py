import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.files.copies import exact_copy
from mabwiser_bart.plots import plot_importances, plot_reward, plot_traces
from tests.problems import ARMS, bandit, both_presets, every_variant, fitted, logged, probes

MEANS = pd.Series({"a": 0.2, "b": 1.0, "c": 0.5})


def learned(variant="paper"):
    mab = bandit(variant)
    mab.fit(ARMS * 100, np.random.default_rng(0).normal(MEANS[ARMS * 100], 0.3))
    return mab


@every_variant
def test_it_learns_each_arms_mean_with_its_standard_error(variant):
    posterior = learned(variant).posterior()
    np.testing.assert_allclose(posterior.mean().iloc[0], MEANS, atol=0.1)
    np.testing.assert_allclose(posterior.draws.std(axis=0)[0], 0.03, atol=0.015)


@both_presets
def test_it_plays_from_nothing_and_resumes(variant, tmp_path):
    mab, rng, arms = bandit(variant), np.random.default_rng(0), []
    for _ in range(60):
        arms.append(mab.predict())
        mab.partial_fit(arms[-1:], [rng.normal(MEANS[arms[-1]], 0.3)])
    assert arms[-30:].count("b") > 24 and not mab.is_contextual
    mab.add_arm("new")
    mab.save(tmp_path / "full")
    mab.save(tmp_path / "served", rows=False)
    copies = [*(MAB.load(tmp_path / name, resume=True) for name in ("full", "served")), exact_copy(mab)]
    assert len({tuple(each.predict() for _ in range(30)) for each in (mab, *copies)}) == 1
    assert all(each.diagnostics().shape[0] == 4 and not each.is_contextual for each in copies)


def test_a_call_is_one_row_unless_keys_a_mask_or_a_table_give_more():
    mab = learned()
    assert mab.rank(k=2) == ["b", "c"] and list(mab.predict_expectations()) == ARMS
    assert mab.decide().to_dict("list") == {"arm": ["b"], "probability": [1]}
    assert mab.predict_proba(allowed_arms=["a", "c"])["c"].tolist() == [1]
    assert mab.predict(allowed_arms=np.eye(3, dtype=bool)) == ARMS
    assert mab.predict(keys=[1, 2]) == mab.predict(probes(2)) == mab.predict([{}, {}]) == ["b", "b"]
    assert mab.decide(pd.DataFrame(index=[7, 9])).index.tolist() == [7, 9] and mab.predict({}) == "b"


def test_what_needs_features_says_so():
    mab = learned()
    for explain in (mab.feature_importances, lambda: plot_importances(mab), lambda: plot_reward(mab, 0)):
        with pytest.raises(ValueError, match="without contexts"):
            explain()
    assert plot_traces(mab, "a").lines and plot_traces(mab, "a", {}).lines


def test_contexts_cannot_come_or_go_by_accident():
    free, contextual = learned(), fitted()
    with pytest.raises(ValueError, match="without contexts; call fit"):
        free.partial_fit(*logged(3))
    free.fit(*logged(150))
    for mab in (free, contextual):
        for call in (mab.predict, lambda mab=mab: mab.partial_fit(["a"], [1])):
            with pytest.raises(TypeError, match="contexts are required"):
                call()
        assert mab.is_contextual
