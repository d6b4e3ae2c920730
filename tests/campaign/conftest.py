import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.cli.main import main
from mabwiser_bart.mab import bandit_of
from tests.problems import tuned_with_few_trees

ROLES = ["--action", "mail", "--reward", "spend"]


def learner_of(place):
    return bandit_of(MAB.load(place), "a test").learner


def shop(n_rows, seed=0, day="2026-03-01"):
    """The mail 007 pays in the region 01, and the mail 12 elsewhere."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "order_id": [f"{seed * 10_000 + row:07}" for row in range(n_rows)],
            "day": day,
            "region": rng.choice(["01", "2", "X"], n_rows),
            "score": rng.random(n_rows),
            "mail": rng.choice(["007", "12"], n_rows),
        }
    )
    suits = (frame["region"] == "01") == (frame["mail"] == "007")
    return frame.assign(spend=3 + suits + rng.normal(0, 0.5, n_rows))


@pytest.fixture(scope="package", autouse=True)
def few_trees():
    with tuned_with_few_trees():
        yield


@pytest.fixture(scope="package")
def first_model(tmp_path_factory, few_trees):
    folder = tmp_path_factory.mktemp("first")
    shop(200).to_csv(folder / "log.csv", index=False)
    assert main(["fit", str(folder / "log.csv"), *ROLES, "--model", str(folder / "m"), "--jobs", "1"]) == 0
    return folder / "m"


def save_as_m(mab, **options):
    Path("m").unlink()
    mab.save("m", **options)


@pytest.fixture(params=["m", "postgresql"])
def place(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.getfixturevalue("postgresql") if request.param == "postgresql" else request.param


class Commands:
    """Runs on the model `m` of the working folder. A frame is first written to table.csv."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, command, table, *flags, code=0):
        if isinstance(table, pd.DataFrame):
            table.to_csv("table.csv", index=False)
            table = "table.csv"
        roles = [] if command == "decide" else ROLES
        self._capsys.readouterr()
        status = main([command, table, *roles, "--model", "m", "--jobs", "1", *flags])
        printed = self._capsys.readouterr()
        assert status == code, printed.err
        return printed

    def record(self, *arguments):
        return json.loads(self(*arguments, "--json").out)[0]

    def added(self, *arguments):
        return self.record("update", *arguments)["added"]

    def decided(self, *arguments):
        return pd.DataFrame(json.loads(self("decide", *arguments, "--json").out))

    def error(self, *arguments):
        printed = self(*arguments, code=2)
        assert printed.out == "" and printed.err.count("\n") == 1
        return printed.err


@pytest.fixture
def run(first_model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(first_model, "m")
    return Commands(capsys)
