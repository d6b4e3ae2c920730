"""Files that a release wrote keep opening, whole. They are never rewritten; a new version adds its own."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.storage.snapshot import VERSION

FILES = Path(__file__).parent / "files"
CONTEXTS = pd.DataFrame({"age": [0.1, 0.9, None], "colour": ["red", None, "blue"]})


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("name", ["paper.bandit", "tuned.bandit", "paper.pickle"])
def test_a_released_file_opens_and_goes_on(version, name):
    path = FILES / f"{version}-{name}"
    mab = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else MAB.load(path)
    then = json.loads(path.with_suffix(".json").read_text())
    assert mab.arms == ["a", 2, "new"] and mab.diagnostics()["rows"].tolist() == then["rows"]
    np.testing.assert_allclose(mab.posterior(CONTEXTS).mean(), then["mean"], atol=1e-6)
    assert mab.predict(pd.concat([CONTEXTS] * 10)) == then["decisions"]
    mab.partial_fit(["a", "new", "gone"], [1, 0, 1], CONTEXTS)
    mab.refresh()
    assert mab.diagnostics()["rows"].sum() == sum(then["rows"]) + 2
