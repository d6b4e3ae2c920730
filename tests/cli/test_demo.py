import json
import re

from mabwiser_bart.cli.main import main


def test_demo_shows_the_loop_then_prints_a_table_and_draws_the_regret(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--rounds", "20", "--reps", "1", "--jobs", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    played = {(row["problem"], row["policy"]) for row in json.loads(out)}
    policies = ("bfts", "bfts-tuned", "linucb", "lints", "knearest", "treebandit")
    assert played >= {(problem, policy) for problem in ("friedman", "breast-cancer") for policy in policies}
    assert re.findall(r"^\$ mabwiser-bart (\w+)", err, re.MULTILINE) == ["fit", "decide", "update"]
    assert int(re.search(r"(\d+)% of these new customers", err)[1]) > 90 and "has 4,000 rows" in err
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "100%" in err and "regret.png" in err
    assert (tmp_path / "out" / "demo" / "regret.png").read_bytes().startswith(b"\x89PNG")
