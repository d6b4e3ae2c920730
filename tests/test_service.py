"""The example service, on a real server with two workers, while its learner replaces the file."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from examples.service import records
from examples.service.learner import ARMS, CONTEXT, Learner
from mabwiser_bart.ope import Log, evaluate

N_VISITORS, N_STAGES, SECONDS = 1200, 12, 240


@pytest.fixture
def service(tmp_path):
    """The server gets a socket that the test has bound, so requests can reach nothing else."""
    learner = Learner(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = f"--fd {listener.fileno()} --workers 2 --log-level warning --timeout-worker-healthcheck 120"
        server = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", "examples.service.server:app", *options.split()],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"SERVICE_FOLDER": str(tmp_path)},
            pass_fds=[listener.fileno()],
        )
        try:
            yield learner, listener.getsockname()[1]
        finally:
            server.terminate()
            server.wait(60)


def test_no_request_fails_and_the_logs_weights_average_one(service, tmp_path):
    (learner, port), deadline = service, time.monotonic() + SECONDS

    def post(path, content):
        assert time.monotonic() < deadline
        connection = HTTPConnection("127.0.0.1", port, timeout=deadline - time.monotonic())
        connection.request("POST", path, json.dumps(content), {"Content-Type": "application/json"})
        with connection.getresponse() as response:
            assert response.status == 200
            answer = json.load(response)
        connection.close()
        return answer

    def visit(number):
        rng = np.random.default_rng(number)
        age = int(rng.integers(18, 80))
        decision = post("/decide", {"age": age, "device": ["phone", "laptop", None][number % 3]})
        suits = decision["arm"] == ("short" if age < 45 else "long")
        post("/reward", {"id": decision["id"], "click": int(rng.random() < (0.7 if suits else 0.1))})

    for _ in range(300):  # until both workers answer; these visitors are never rewarded
        post("/decide", {})
        if len(list(tmp_path.glob("decisions-*"))) == 2:
            break
        time.sleep(0.2)
    n_published = 0
    with ThreadPoolExecutor(4) as visitors:
        for stage in np.arange(N_VISITORS).reshape(N_STAGES, -1):
            visits = visitors.map(visit, stage)
            n_published += learner.catch_up()
            for _ in range(3):
                learner.publish()
            list(visits)
    learner.catch_up()

    table = pd.read_csv(tmp_path / records.LOG)
    assert len(table) == N_VISITORS and n_published >= N_STAGES - 1
    assert [len(path.read_text().splitlines()) > 10 for path in tmp_path.glob("decisions-*")] == [True] * 2
    for arm in ARMS:  # the weights of always playing it; each is at most 10, so its variance is at most 9
        assert abs(((table["arm"] == arm) / table["probability"]).mean() - 1) < 4.5 * 3 / N_VISITORS**0.5
    uniform = 1 / len(ARMS) / table["probability"]
    assert abs(uniform.mean() - 1) < 4.5 * uniform.std() / N_VISITORS**0.5
    result = evaluate(Log.from_frame(table, "arm", "click", "probability", CONTEXT), n_bootstrap=0, n_jobs=1)
    assert result.summary.loc["logged", "snips"] > result.summary.loc["always:video", "snips"] + 0.25
