import gc
import os
from contextlib import closing
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from mabwiser_bart.bart.numba_internals import event

from .postgres import PROGRAMS, PostgreSQL

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports live to the end, and each full collection of garbage would search them again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def nothing_compiles_after_compile(request):
    """`make test` runs `mabwiser-bart compile` first. Tests that call a kernel itself pass other types."""
    calls_kernels = request.module.__name__.startswith(("tests.bart.", "tests.bandit.rules."))
    if calls_kernels or not os.environ.get("KERNELS_ARE_COMPILED"):
        yield
        return
    with event.install_recorder("numba:compile") as recorder:
        yield
    compiled = {happened.data["dispatcher"].py_func for _, happened in recorder.buffer}
    assert not [each.__name__ for each in compiled if each.__module__.startswith("mabwiser_bart")]


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("MABWISER_BART_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data sets: set MABWISER_BART_DATA to the folder that holds them")
    return Path(folder)


@pytest.fixture(scope="session")
def postgresql_server():
    if not PROGRAMS:
        pytest.skip("needs PostgreSQL: install it, or put its pg_ctl on the PATH")
    with closing(PostgreSQL()) as server:
        yield server


@pytest.fixture
def postgresql(postgresql_server):
    return postgresql_server.new_database()
