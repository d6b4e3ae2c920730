import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
import rdata

from examples import drinkless as study
from mabwiser_bart.ope import load_drinkless


@pytest.fixture(scope="module")
def rds(trial_file):
    table = pd.read_csv(trial_file, dtype={"ID": str})
    path = trial_file.with_suffix(".rds")
    rdata.write_rds(path, table.astype(dict.fromkeys(["ID", "subversion", "message"], object)))
    return path.read_bytes()


@pytest.fixture
def server(rds, monkeypatch):
    """The address of a stand-in for OSF, and the paths that it was asked for."""
    monkeypatch.delenv("MABWISER_BART_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    bodies = {"/file": rds, "/cut": rds[:2000], "/login": b"<html><body>Sign in</body></html>", "/empty": b""}
    bodies |= {"/busy": rds, "/short": b"ID,age"}
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if self.path == "/hang-up":
                return
            if self.path == "/always-busy" or (self.path == "/busy" and len(asked) < 3):
                self.send_response(429)
                self.send_header("Retry-After", "0")
                self.end_headers()
                return
            self.send_response(302 if self.path == "/moved" else 200 if self.path in bodies else 404)
            self.send_header("Location", "/file")
            if self.path == "/short":
                self.send_header("Content-Length", "5000")
            self.end_headers()
            self.wfile.write(bodies.get(self.path, b""))

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}", asked
        http.shutdown()


def test_participants_keep_their_order_days_are_sorted_and_leaks_are_dropped(trial_file):
    trial = load_drinkless(trial_file)
    assert trial["ID"].tolist() == pd.read_csv(trial_file, dtype=str)["ID"].tolist()
    assert trial["days_since_download"].tolist() == list(range(1, 31)) * 349
    assert not {"message", "treatment", "outcome_24hour", "prob_A"} & set(trial)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table[1:], "10,469 rows of 349 participants"),
        (lambda table: table.assign(primary_outcome=0), "arm X should have 3,146 rows, 384 opens"),
        (lambda table: table.assign(prob_B=0.6), "propensity 0.3"),
        (lambda table: table.drop(columns="age"), "no column 'age'"),
    ],
)
def test_another_table_is_refused(trial_file, tmp_path, damage, message):
    damage(pd.read_csv(trial_file, dtype=str)).to_csv(tmp_path / "other.csv")
    with pytest.raises(ValueError, match=message):
        load_drinkless(tmp_path / "other.csv")


def test_the_download_follows_a_redirect_and_happens_once(server, trial_file, tmp_path):
    address, asked = server
    for _ in range(2):
        trial = load_drinkless(cache=tmp_path / "new", url=f"{address}/moved")
        pd.testing.assert_frame_equal(trial, load_drinkless(trial_file))
    assert asked == ["/moved", "/file"]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/gone", "cannot download .*404.*pass its path"),
        ("/hang-up", "cannot download"),
        ("/cut", "cannot download .*cut off"),
        ("/short", "cannot download .*cut off"),
        ("/always-busy", "cannot download .*429"),
        ("/login", "is not the Drink Less"),
        ("/empty", "is not the Drink Less"),
    ],
)
def test_a_failed_download_leaves_nothing_in_the_cache(server, tmp_path, path, message):
    with pytest.raises((OSError, ValueError), match=message):
        load_drinkless(cache=tmp_path, url=server[0] + path)
    assert not list(tmp_path.iterdir())


def test_a_busy_server_is_asked_again(server, tmp_path):
    assert len(load_drinkless(cache=tmp_path, url=f"{server[0]}/busy")) == 10_470
    assert server[1] == ["/busy"] * 3


def test_the_real_rds_and_csv_give_one_table(data_folder):
    trial = load_drinkless(data_folder / "drinkless.rds")
    pd.testing.assert_frame_equal(trial, load_drinkless(data_folder / "drinkless.csv.gz"))
    assert trial["primary_outcome"].mean() == pytest.approx(0.0902, abs=5e-5)


def test_the_study_runs_in_quick_mode(trial_file, tmp_path, capsys):
    study.main(f"--quick --jobs 1 --policies linucb,lints --data {trial_file} --out {tmp_path}".split())
    assert "gain at 1,000 rows" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 6
    table = pd.read_csv(tmp_path / "paper_way.csv", index_col="policy")
    assert table.loc[["bfts", "linucb", "lints", "logged", "always:Y"], "snips"].between(0.02, 0.3).all()
