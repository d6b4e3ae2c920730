import shutil

import pytest

from .released import FOLDER, MODELS, bare, orders

FILES = sorted(path for path in FOLDER.glob("*.bandit") if path.stem[2:] in MODELS)


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def saved(request, run):
    shutil.copy(request.param, "m")
    return request.param


def test_a_saved_model_knows_the_files_that_it_learned(run, saved):
    name = saved.stem.partition("-")[2]
    flags, tables = MODELS[name]
    assert [run.added(table) for table in tables] == [0] * len(tables)
    record = run.record("update", bare(60, 130) if name == "costs" else orders(80, 120))
    assert record["added"] == 20 and record["minimise"] == ("--minimise" in flags)
