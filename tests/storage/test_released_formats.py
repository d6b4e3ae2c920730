"""Files that a release wrote keep opening, whole. They are never rewritten; a new version adds its own."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, Constraints, FeelGood, Posterior, Prior
from mabwiser_bart.bandit.settings import ENCODINGS
from mabwiser_bart.mab import bandit_of
from mabwiser_bart.storage.snapshot import VERSION

FILES = Path(__file__).parent / "files"
CONTEXTS = pd.DataFrame({"age": [0.1, 0.9, None], "colour": ["red", None, "blue"]})
FIRST_PRESET = {
    **{"n_trees": 40, "n_arm_trees": 20, "n_chains": 8, "n_burn": 200, "n_draws": 10, "warm_burn": 5},
    **{"refresh": "frequent", "encoding": "shared", "reward_scale": "robust", "spread": 0.15},
    "prior": Prior(linear=True, empty_leaves=True, concentration=5.0),
}
VERSIONS = range(1, VERSION + 1)
BANDITS = ["1-paper.bandit", "1-tuned.bandit", "1-paper.pickle"] + [
    f"{version}-{encoding}.{kind}"
    for version in VERSIONS
    for encoding in ENCODINGS
    for kind in ("bandit", "pickle")
]
BANDITS += [f"{version}-catalogue.{kind}" for version in VERSIONS[1:] for kind in ("bandit", "pickle")]
BANDITS += ["3-people.bandit", "3-clicks.bandit", "3-smooth.bandit"]


def skip_if_numpy_cannot_read(name):
    if name in ("1-regressor", "1-stock") and np.__version__.startswith("1."):
        pytest.skip("numpy 2 wrote this pickle, with objects of its own that numpy 1 cannot read")


def unpickled(name):
    skip_if_numpy_cannot_read(name)
    return pickle.loads((FILES / f"{name}.pickle").read_bytes())


def noted(name):
    return json.loads((FILES / f"{name}.json").read_text())


@pytest.mark.parametrize("name", BANDITS)
def test_a_released_file_opens_and_goes_on(name):
    path = FILES / name
    mab = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else MAB.load(path)
    then = noted(path.stem)
    assert mab.arms == ["a", 2, "new"] and mab.diagnostics()["rows"].tolist() == then["rows"]
    means, expected = mab.posterior(CONTEXTS).mean().to_numpy(), np.array(then["mean"])
    is_impossible = (expected < 0) & (path.stem == "1-shared")  # a rate of clicks
    np.testing.assert_allclose(means[~is_impossible], expected[~is_impossible], atol=1e-6)
    np.testing.assert_allclose(means[is_impossible], 0.025, atol=0.025)
    assert mab.predict_proba(CONTEXTS).sum(axis=1).tolist() == pytest.approx([1, 1, 1])
    mab.partial_fit(["a", "new", "gone"], [1, 0, 1], CONTEXTS)
    mab.refresh()
    assert mab.diagnostics()["rows"].sum() == sum(then["rows"]) + 2


@pytest.mark.parametrize("name", ["3-clicks", "3-published"])
def test_a_released_file_keeps_its_holdout(name):
    keys, limits = [f"c{number}" for number in range(200)], Constraints(holdout=("a", 0.1), costs={"a": 1e6})
    arms = MAB.load(FILES / f"{name}.bandit").best_arm(
        CONTEXTS.iloc[[0] * 200], keys=keys, constraints=limits
    )
    assert [key for key, arm in zip(keys, arms, strict=True) if arm == "a"] == noted("3-clicks")["held_out"]


def test_released_settings_keep_their_meaning_or_move_to_the_nearest():
    assert unpickled("3-forests") == [BARTForest.paper(), BARTForest.tuned(), BARTForest.tuned()]


def test_a_released_file_is_published_without_its_peoples_values(tmp_path):
    mab = MAB.load(FILES / "3-clicks.bandit")
    mab.save(tmp_path / "mab", rows=False)
    ages, content = (
        bandit_of(mab, "the test").learner.history.rows.contexts[:, 0],
        (tmp_path / "mab").read_bytes(),
    )
    assert not any(age.tobytes() in content for age in ages)
    assert MAB.load(tmp_path / "mab", resume=True).decide(CONTEXTS).equals(mab.decide(CONTEXTS))


def test_a_released_file_knows_its_ids_those_that_left_the_window_too():
    mab = MAB.load(FILES / "3-window.bandit")
    mab.partial_fit(["a", "a", "a"], [9, 9, 9], CONTEXTS, ids=[0, 45, "unseen"])
    assert mab.diagnostics()["rows"].sum() == sum(noted("3-window")["rows"]) + 1


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_regressor_predicts_as_it_did(version):
    regressor, then = unpickled(f"{version}-regressor"), noted(f"{version}-regressor")
    np.testing.assert_allclose(regressor.predict(CONTEXTS), then["mean"], atol=1e-6)
    np.testing.assert_allclose(regressor.noise_, then["noise"], atol=1e-6)
    np.testing.assert_allclose(regressor.feature_importances_, then["importances"], atol=1e-6)
    assert regressor.get_params()["prior"] == Prior(linear=True)
    assert regressor.fit(CONTEXTS, [0, 1, 2]).predict_draws(CONTEXTS).shape == (6, 3)


def test_the_first_releases_other_pickles_open():
    assert unpickled("1-forest") == BARTForest.paper(**FIRST_PRESET, feel_good=FeelGood(eta=2), window=50)
    posterior = unpickled("1-posterior")
    assert isinstance(posterior, Posterior)
    np.testing.assert_allclose(posterior.mean(), noted("1-posterior")["mean"], atol=1e-6)
    assert unpickled("1-stock").predict() == 1


@pytest.mark.parametrize("name", ["regressor", "posterior"])
def test_an_old_pickle_opens_before_the_package_is_imported(name):
    skip_if_numpy_cannot_read(f"1-{name}")
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, FILES / f"1-{name}.pickle"], check=True)


@pytest.mark.parametrize("name", ["shared", "separate", "regressor", "forest", "posterior", "stock"])
def test_new_pickles_name_no_internal_module(name):
    content = pickle.dumps(unpickled(f"1-{name}"))
    assert set(re.findall(rb"mabwiser_bart[a-z_.]*", content)) == {b"mabwiser_bart"}
