import json
from functools import partial

import joblib
import pytest

from mabwiser_bart import version
from mabwiser_bart.files.resumable import CsvStore, FolderStore, Task, key_of, run_all

STORES = {
    "csv": lambda folder: CsvStore(folder / "runs.csv", ["square"]),
    "folder": lambda folder: FolderStore(
        folder, ".json", lambda result, file: file.write(json.dumps(result).encode()), json.load
    ),
}


@pytest.fixture(params=STORES)
def opened(request, tmp_path):
    return partial(STORES[request.param], tmp_path)


def squares(numbers, ran, store, failing=None, **options):
    def square(number):
        if number == failing:
            raise KeyboardInterrupt
        ran.append(number)
        return {"square": number**2}

    tasks = [Task(key_of(number), partial(square, number)) for number in numbers]
    return [int(result["square"]) for result in run_all(tasks, store, **options)]


def test_an_interrupted_study_runs_only_what_is_missing(opened):
    ran = []
    with pytest.raises(KeyboardInterrupt):
        squares([1, 2, 3, 4], ran, opened(), failing=3)
    assert squares([4, 3, 2, 3, 1], ran, opened()) == [16, 9, 4, 9, 1]
    assert ran == [1, 2, 4, 3]


def test_runs_of_another_version_are_not_reused(opened, monkeypatch):
    ran = []
    squares([1, 2], ran, opened())
    monkeypatch.setattr(version, "__version__", "99.0.dev1")
    squares([1], ran, opened())
    squares([1], ran, opened())
    assert ran == [1, 2, 1]


def test_a_result_that_was_cut_short_anywhere_is_run_again(opened, tmp_path):
    squares([12], [], opened())
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for length in range(whole.find(b"\n") + 1, len(whole) - 1):
        path.write_bytes(whole[:length])
        ran = []
        assert squares([12], ran, opened()) == squares([12], ran, opened()) == [144] and ran == [12]


def test_without_a_store_every_task_runs():
    ran = []
    assert squares([2, 2, 3], ran, None) == [4, 4, 9] and ran == [2, 2, 3]
    assert squares([], ran, None) == []


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_results_come_in_order_from_several_workers(backend):
    tasks = [Task("", pow, partial(tuple, (number, 2))) for number in range(20)]
    with joblib.parallel_config(backend=backend):
        assert list(run_all(tasks, None, n_jobs=2)) == [number**2 for number in range(20)]
