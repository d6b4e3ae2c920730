import json
import shutil

import pytest

from .released import CUSTOMERS, FOLDER, MODELS, WAYS_TO_DECIDE, bare, orders

FILES = sorted(FOLDER.glob("*.bandit"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def saved(request, run):
    shutil.copy(request.param, "m")
    return request.param


def test_a_saved_model_decides_as_it_did(run, saved):
    expected = json.loads(saved.with_suffix(".json").read_text())
    for way, flags in WAYS_TO_DECIDE.items():
        decided = run.decided(CUSTOMERS, *flags)
        assert decided["arm"].tolist() == [arm for arm, _ in expected[way]]
        assert decided["probability"].tolist() == pytest.approx([chance for _, chance in expected[way]])


def test_a_saved_model_knows_the_files_that_it_learned(run, saved):
    name = saved.stem.partition("-")[2]
    flags, tables = MODELS[name]
    assert [run.added(table) for table in tables] == [0] * len(tables)
    record = run.record("update", bare(60, 130) if name == "costs" else orders(80, 120))
    assert record["added"] == 20 and record["minimise"] == ("--minimise" in flags)
