import importlib
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from mabwiser_bart.compare import Comparison
from tests.compare.test_statistics import apart, comparison

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "benchmarks" / "paper"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Shared, so that the scripts run the miniature study once between them."""
    return tmp_path_factory.mktemp("paper")


@pytest.fixture
def script(monkeypatch, capsys):
    monkeypatch.syspath_prepend(PAPER)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(PAPER / f"{name}.py", run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("regret_tables", "| *paper* | *636 ± 277* |"),
        ("win_tie_loss", "All 6 comparisons are ties"),
        ("regret_curves", "curves-synthetic.png"),
        ("runtime", "| median of 2 |"),
        ("uncertainty", "| mean coverage | 0."),
        ("mixing", "(1.19)"),
        ("feature_inclusion", "| top 5 |"),
        ("tuned", "| linear | 2 | "),
        ("sensitivity", "| `encoding` | separate: 1.00, one-hot: "),
    ],
)
def test_paper_script_in_quick_mode(script, out, name, printed):
    assert printed in script(name, "--quick", "--out", out)


def test_the_win_matrix_reads_from_row_to_column(script):
    table = importlib.import_module("win_tie_loss").matrix(comparison(one=apart(2, 4)))
    assert (table.loc["p0", "p1"], table.loc["p1", "total"]) == ("1-0-0", "0-0-1")


def test_two_policies_are_compared_on_the_streams_that_both_played(script):
    rows = [("a", 0, 1), ("a", 1, 3), ("b", 0, 2), ("c", 0, 1), ("c", 1, 1), ("c", 2, 90)]
    runs = pd.DataFrame(rows, columns=["policy", "replication", "regret"]).assign(problem="one")
    assert importlib.import_module("tuned").ratios_of("a", runs).loc["one"].tolist() == [1, 0.5, 2]


def test_run_stores_the_papers_protocol(script, tmp_path):
    script(
        "run",
        "--parts",
        "forests",
        "--problems",
        "friedman",
        "--rounds",
        12,
        "--reps",
        2,
        "--jobs",
        1,
        "--results",
        tmp_path,
    )
    assert list(Comparison.load(tmp_path / "benchmark").runs["policy"]) == ["bfts", "bfts-tuned"] * 2


def test_each_forest_meets_the_baseline_that_does_best_on_its_own_streams(script):
    regrets = {"bfts-tuned": [2, 6], "bfts": [6, 6, 6], "lints": [1, 3, 50], "rfts": [3, 3, 3]}
    runs = pd.DataFrame(
        {"problem": "one", "policy": policy, "replication": replication, "regret": regret}
        for policy, own in regrets.items()
        for replication, regret in enumerate(own)
    )
    against_best = importlib.import_module("tuned").against_best
    assert against_best("bfts-tuned", runs).loc["one"].tolist() == ["lints", 2, 4, 2, 2, 0]
    assert against_best("bfts", runs).loc["one", ["rival", "ratio"]].tolist() == ["rfts", 2]


def test_nothing_is_said_of_a_preset_that_lacks_runs(script):
    protocol = importlib.import_module("protocol")
    result = protocol.without_tuned(protocol.stored_benchmark())
    assert (
        protocol.markdown(importlib.import_module("tuned").report(result)["bfts-tuned-paper"])
        == "Not run yet."
    )


def test_the_overview_names_the_lost_problem_and_says_nothing_of_half_a_study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    line = importlib.import_module("update_docs").overview.line
    ratios = pd.DataFrame({"ratio": [0.125, 2], "ratio_se": [0.03, 0.64]}, index=["won", "lost"])
    assert list(line(ratios, ["won", "lost"]).values()) == [
        2,
        "0.50 ± 0.10",
        "It loses 50% less",
        "2.00 (`lost`)",
    ]
    assert line(ratios, ["lost"])["what that means"] == "Level, within the noise"
    assert line(ratios.assign(ratio_se=0.1), ["lost"])["what that means"] == "It loses 100% more"
    assert list(line(ratios, ["won", "lost", "other"]).values()) == [3, "not run"]


def test_the_docs_figures_are_those_of_the_stored_runs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    update_docs = importlib.import_module("update_docs")
    found = update_docs.items()
    for path in update_docs.PAGES:
        page = path.read_text(encoding="utf-8")
        assert update_docs.GENERATED.search(page)
        assert update_docs.filled(path, found) == page, "run benchmarks/update_docs.py"


def test_side_by_side_is_short_and_bfts_wins_it(capsys):
    path = ROOT / "examples" / "side_by_side.py"
    runpy.run_path(path)
    regrets = {line.split()[0]: float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()}
    assert len(path.read_text().splitlines()) < 40
    assert len(regrets) == 5 and min(regrets, key=regrets.get) == "BFTS"
