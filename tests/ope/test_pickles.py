"""The files were written by the releases that their names number, and are never rewritten."""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from mabwiser_bart import ope

FILES = Path(__file__).parent / "files"


def released(name, version=1):
    return pickle.loads((FILES / f"{version}-{name}.pickle").read_bytes())


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 3 wrote its own objects into this pickle")
def test_an_evaluation_with_a_holdout_and_a_policy_for_obp_open_from_the_third_release():
    result, gaps, verdict = released("evaluation", 3)
    pd.testing.assert_frame_equal(result.gaps("always:none"), pd.DataFrame(**gaps).rename_axis("policy"))
    assert result.verdict == verdict and result.effects.empty and result.recommended is None
    assert (
        ope.evaluate(released("log", 3), n_bootstrap=0).summary.loc["logged", "dr"]
        == result.summary.loc["logged", "dr"]
    )
    assert pickle.loads(b"cmabwiser_bart.ope.adapter\nOBPPolicy\n.") is ope.OBPPolicy


def test_a_pickle_may_be_the_first_to_import_a_module_that_has_moved():
    names = [
        b"cmabwiser_bart.baselines.leaves\nEnsemble\n.",
        b"cmabwiser_bart.ope.estimating.player\nPlayer\n.",
    ]
    subprocess.run([sys.executable, "-c", f"import pickle; [*map(pickle.loads, {names})]"], check=True)


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_released_evaluation_opens_whole(saved_again):
    result, expected = released("evaluation"), json.loads((FILES / "1-evaluation.json").read_text())
    if saved_again:
        result = pickle.loads(pickle.dumps(result))
    for name, table in {"summary": result.summary, "gaps": result.gaps("always:a")}.items():
        assert (list(table.index), list(table)) == (expected[name]["index"], expected[name]["columns"])
        assert table.to_numpy() == pytest.approx(pd.DataFrame(expected[name]["data"]).to_numpy())
    assert "bfts" in repr(result) and result.gaps("best-arm").notna().all(axis=None)
    for plot in (ope.plot_values, ope.plot_curves, ope.plot_gaps, ope.plot_weights, ope.plot_importances):
        assert plot(result, ax=Figure().subplots()).has_data()


@pytest.mark.filterwarnings("ignore:overlap is too thin")
def test_a_released_log_is_evaluated_and_new_pickles_name_no_internal_module():
    log = released("log")
    result = ope.evaluate(log, ["lints", "fitted:lints"])
    assert result.summary.loc["always:a", "snips"] == released("evaluation").summary.loc["always:a", "snips"]
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).gaps("best-arm"), result.gaps("best-arm")
    )
    for value in (log, result, released("evaluation")):
        texts = {text for _, text, _ in pickletools.genops(pickle.dumps(value)) if isinstance(text, str)}
        assert {text for text in texts if "mabwiser" in text} == {"mabwiser_bart.ope"}
