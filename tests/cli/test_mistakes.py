import importlib

import numpy as np

from mabwiser_bart.cli import campaign
from mabwiser_bart.cli.main import main
from mabwiser_bart.errors import require

DECIDE = ["decide", "table.csv", "--model", "nowhere.bandit"]


def test_a_users_mistake_is_one_line_unless_the_traceback_is_asked_for(capsys):
    assert main(DECIDE) == 2
    assert capsys.readouterr().err.startswith("error: there is no model file")
    assert main([*DECIDE, "--traceback"]) == 2
    assert "Traceback" in capsys.readouterr().err


def test_a_value_error_that_no_check_raised_is_the_programs_fault(capsys, monkeypatch):
    monkeypatch.setattr(campaign, "decide", lambda args: np.zeros(2) + np.zeros(3))
    assert main(DECIDE) == 1
    printed = capsys.readouterr().err
    assert printed.startswith("internal error: ValueError") and "--traceback" in printed


def test_a_missing_extra_is_the_users_to_install_and_a_broken_import_is_not(capsys, monkeypatch):
    monkeypatch.setattr(campaign, "decide", lambda args: require("absent", "parquet"))
    assert main(DECIDE) == 2
    assert "pip install '.[parquet]'" in capsys.readouterr().err
    monkeypatch.setattr(campaign, "decide", lambda args: importlib.import_module("mabwiser_bart.absent"))
    assert main(DECIDE) == 1


def test_a_mistyped_flag_is_named_although_it_leaves_a_required_one_missing(capsys):
    assert main(["decide", "table.csv", "--modle", "nowhere.bandit"]) == 2
    assert "there is no --modle; did you mean '--model'?" in capsys.readouterr().err
    assert main(["decide", "table.csv", "--see=1"]) == 2  # short for --seed
    assert "there is no" not in capsys.readouterr().err


def test_a_mistyped_flag_gets_a_suggestion_where_all_else_is_right(capsys):
    for typed, meant in {"--jsno": "--json", "--sede=1": "--seed"}.items():
        assert main([*DECIDE, typed]) == 2
        assert (
            f"{typed}; did you mean '{meant}'? (see mabwiser-bart decide --help)" in capsys.readouterr().err
        )
    assert main([*DECIDE, "other.csv"]) == 2
    assert "unrecognized arguments: other.csv (see" in capsys.readouterr().err
    assert main(["--json", *DECIDE]) == 2
    assert "--json; the command comes first" in capsys.readouterr().err
