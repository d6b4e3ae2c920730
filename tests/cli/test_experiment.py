import json

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.cli.main import main

ROLES = ["--action", "mail", "--reward", "spend", "--strata", "member"]
QUICK = ["--policies", "lints,no-context", "--rounds", "1000", "--batch", "100", "--reps", "2", "--no-pilot"]


@pytest.fixture
def frame():
    """Members spend 6 after the news and 2 after the offer; the others 1 and 3. Half of all rows buy."""
    cells = [
        ("yes", "news", 12, 100),
        ("yes", "offer", 4, 300),
        ("no", "news", 2, 150),
        ("no", "offer", 6, 450),
    ]
    rows = [(member, mail, order * (row % 2)) for member, mail, order, size in cells for row in range(size)]
    frame = pd.DataFrame(rows, columns=["Member", "Mail", "Spend"]).sample(frac=1, random_state=0)
    return frame.assign(age=np.random.default_rng(0).integers(18, 80, 1000))


@pytest.fixture
def command(tmp_path, capsys):
    def run(frame, *flags, code=0):
        frame.to_csv(tmp_path / "mailing.csv", index=False)
        assert (
            main(["compare", str(tmp_path / "mailing.csv"), *QUICK, "--jobs", "1", *map(str, flags)]) == code
        )
        return capsys.readouterr()

    return run


def test_the_summary_says_what_regret_means_in_the_rewards_name(command, frame, tmp_path):
    out = command(frame, *ROLES, "--out", tmp_path / "out").out
    assert "Regret is the 'Spend' lost over 1,000 decisions" in out and "totals 4,200" in out
    assert "own split of the arms has a regret of 1,500. The best single arm, 'news', has 1,200" in out
    page = (tmp_path / "out" / "report.html").read_text()
    assert "lost over 1,000 decisions" in page and "batches of 100" in page


def test_a_cost_is_minimised(command, frame):
    out = command(frame, *ROLES, "--minimise").out
    assert "Regret is the extra 'Spend' over 1,000" in out and "totals 1,400" in out
    costs = command(frame, *ROLES, "--minimise", "--json").out
    assert costs == command(frame.assign(Spend=-frame["Spend"]), *ROLES, "--json").out


def test_json_is_only_records_and_the_context_pays(command, frame):
    regret = {row["policy"]: row["regret"] for row in json.loads(command(frame, *ROLES, "--json").out)}
    assert regret["lints"] < 600 < 1100 < regret["no-context"]


def test_columns_written_after_the_decision_are_context_only_if_named(command, frame):
    later = frame.assign(
        bought=(frame["Spend"] > 0) * 1,
        chance=np.where(frame["Mail"] == "news", 0.25, 0.75),
        template=frame["Mail"] + ".html",
    )
    err = command(later, *ROLES).err
    assert "Context: 'Member', 'age'." in err
    assert all(repr(name) in err for name in ("bought", "chance", "template"))
    err = command(later, *ROLES, "--context", "member,bought").err
    assert "Context: 'Member', 'bought'." in err and "warning: column 'bought'" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (ROLES[:4], "also needs --strata"),
        (["--minimise"], "also needs --action and --reward and --strata"),
        ([*ROLES, "--label", "mail"], "not both"),
        ([*ROLES, "--strata", "age"], "'age' has 62 different numbers"),
        ([*ROLES, "--strata", "age", "--categorical", "age"], "too few rows of the arm"),
        ([*ROLES, "--strata", "mail"], "the action 'Mail' cannot be in"),
        ([*ROLES, "--context", "spend"], "the reward 'Spend' cannot be in"),
        ([*ROLES, "--action", "spend"], "different columns"),
        ([*ROLES, "--batch", "0"], "--batch"),
    ],
)
def test_a_mistake_exits_2_with_one_line(command, frame, flags, cause):
    out, err = command(frame.assign(id=range(1000)), *flags, code=2)
    assert not out and cause in err and err.count("\n") == 1


def test_batches_work_on_a_built_in_problem(capsys):
    regrets = []
    for batch in ("10", "500"):
        assert main(["compare", "linear", *QUICK, "--batch", batch, "--jobs", "1", "--json"]) == 0
        regrets.append(json.loads(capsys.readouterr().out)[0]["regret"])
    assert regrets[0] < regrets[1] / 2
