"""`serve` itself, with real processes on loopback."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest

from mabwiser_bart import Campaign
from mabwiser_bart.cli.main import main
from tests.postgres import PASSWORD, free_port

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs signals")
_PROGRAM = "import sys; from mabwiser_bart.cli.main import main; sys.exit(main())"


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Server:
    def __init__(self, place, n_workers):
        self.url = f"http://127.0.0.1:{(port := free_port())}"
        flags = f"--port {port} --workers {n_workers} --refresh-every 0.3s --jobs 1".split()
        with open("log", "a") as log:
            self.process = psutil.Popen(
                [sys.executable, "-c", _PROGRAM, "serve", "--model", place, *flags], stderr=log
            )

    def children(self):
        """The learner, and then the workers."""
        return sorted(
            (child for child in self.process.children() if "spawn_main" in " ".join(child.cmdline())),
            key=lambda child: child.pid,
        )

    def kill(self):
        for process in (
            [*self.process.children(recursive=True), self.process] if self.process.poll() is None else []
        ):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


@contextmanager
def visitors(servers):
    """It yields what was acknowledged: each decision, and whether its click was."""
    acknowledged, has_ended, numbers = {}, threading.Event(), count()

    def visit(server):
        with httpx.Client(
            base_url=server.url, timeout=60, headers={"Connection": "close"}, verify=False
        ) as client:
            while not has_ended.wait(0.02):
                with suppress(httpx.HTTPError):
                    decision = (
                        client.post(
                            "/decide",
                            json={"context": {"age": 31415}, "key": (key := f"person-{next(numbers)}")},
                        )
                        .raise_for_status()
                        .json()
                    )
                    acknowledged[id := decision["decision_id"]] = decision | {"key": key, "reward": None}
                    if len(acknowledged) % (2 if decision["arm"] == "a" else 9) == 0:
                        client.post("/reward", json={"decision_id": id, "reward": 1}).raise_for_status()
                        acknowledged[id]["reward"] = 1

    threads = [threading.Thread(target=visit, args=[server]) for server in servers * 2]
    for thread in threads:
        thread.start()
    try:
        yield acknowledged
    finally:
        has_ended.set()
        for server in servers:
            server.kill()
        for thread in threads:
            thread.join()


def goes_on(campaign, acknowledged):
    """Until more has been decided, and a newer model than today's has decided some of it."""
    before, newest = len(acknowledged), set(campaign.log()["model"])
    until(lambda: len(acknowledged) > before + 20 and len(set(campaign.log()["model"]) - newest) > 1)


def assert_all_there(campaign, acknowledged):
    log, expected = campaign.log().set_index("decision_id"), pd.DataFrame(acknowledged).T
    assert log.index.is_unique and len(log) - len(expected) <= 12  # a kill may come between commit and reply
    assert (
        log.loc[expected.index, ["arm", "probability"]].to_numpy().tolist()
        == expected[["arm", "probability"]].to_numpy().tolist()
    )
    assert (log["reward"][expected.index[expected["reward"] == 1]] == 1).all()
    assert not any(
        secret in Path("log").read_text() for secret in ("31415", "person-", PASSWORD, "Traceback")
    )


def started(place):
    return Campaign.start(
        place, ["a", "b"], context=["age"], key="who", control="b", wait="0.2s", default_reward=0
    )


def test_whatever_is_killed_each_acknowledged_request_is_there_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaign, server = started("m"), Server("m", 2)
    with visitors([server]) as acknowledged:
        goes_on(campaign, acknowledged)
        for process in server.children()[:2]:
            process.kill()
        key = acknowledged.pop(next(iter(acknowledged)))["key"]
        assert campaign.forget(key).erased == 1
        search = ["grep", "-q", f'"{key}"', *Path().glob("m*")]  # our opening them would free SQLite's locks
        assert subprocess.run(search).returncode == 1
        goes_on(campaign, acknowledged)
        assert "How is m doing?" in httpx.get(f"{server.url}/status", timeout=120).text
    assert_all_there(campaign, acknowledged)


def test_two_machines_share_a_campaign_through_a_crash_of_postgresql_and_of_one_of_them(
    postgresql, postgresql_server, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    campaign, servers = started(postgresql), [Server(postgresql, 1) for _ in range(2)]
    with visitors(servers) as acknowledged:
        goes_on(campaign, acknowledged)
        postgresql_server.crash()
        try:
            until(lambda: httpx.get(f"{servers[0].url}/health", timeout=60).status_code == 503)
        finally:
            postgresql_server.start()
        goes_on(campaign, acknowledged)
        busy = [server.children()[0].cpu_times().user for server in servers]
        goes_on(campaign, acknowledged)
        busy = [
            server.children()[0].cpu_times().user - before
            for server, before in zip(servers, busy, strict=True)
        ]
        assert min(busy) < max(busy) / 2
        servers[busy.index(max(busy))].kill()
        goes_on(campaign, acknowledged)
    assert_all_there(campaign, acknowledged)


@pytest.mark.parametrize(
    ("flags", "options", "cause"),
    [(["--host", "0.0.0.0"], {}, "MABWISER_BART_TOKEN"), ([], {"capacity": {"a": 5}}, "--capacity ARM=100%")],
)
def test_it_refuses_to_start_where_it_would_not_be_safe(tmp_path, monkeypatch, capsys, flags, options, cause):
    monkeypatch.delenv("MABWISER_BART_TOKEN", raising=False)
    Campaign.start(tmp_path / "m", ["a", "b"], **options)
    assert main(["serve", "--model", str(tmp_path / "m"), *flags]) == 2 and cause in capsys.readouterr().err


def test_a_password_reaches_no_message(postgresql, capsys):
    for place in (postgresql, postgresql + "-absent", f"{postgresql}-absent?password={PASSWORD}"):
        assert main(["status", "--model", place, "--traceback"]) == 2
        assert PASSWORD not in capsys.readouterr().err
