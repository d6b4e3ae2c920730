"""`serve` under wrk, beside an empty route and MABWiser's LinTS; and a simulated site beside the library.

python -m benchmarks.serving speed|memory|site [--postgresql URL_OF_AN_EMPTY_DATABASE]
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
from fastapi import FastAPI, Request
from mabwiser.mab import MAB as StockMAB
from mabwiser.mab import LearningPolicy

from benchmarks.campaigns import ARMS, customers, rates
from mabwiser_bart import MAB, BARTForest, Campaign

CONTEXT, PORT = ["age", "member", "noise"], 8642
URL = f"http://127.0.0.1:{PORT}"
_SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
request = function()
    local body = '{"context": {"age": %d, "member": 1, "noise": %f}, "key": "c%d"}'
    return wrk.format(nil, nil, nil, body:format(math.random(18, 80), math.random(), math.random(1e9)))
end
"""


def first_log(n_rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    people, arms = customers(rng, n_rows), rng.integers(len(ARMS), size=n_rows)
    return people.assign(
        arm=np.take(ARMS, arms), reward=rng.binomial(1, rates(people)[np.arange(n_rows), arms])
    )


def peers() -> FastAPI:
    """Neither records anything."""
    app, log = FastAPI(), first_log(1000)
    linear = StockMAB(ARMS, LearningPolicy.LinTS())
    linear.fit(log["arm"].tolist(), log["reward"], log[CONTEXT].to_numpy())

    @app.get("/health")
    @app.post("/empty")
    async def empty() -> dict[str, str]:
        return {}

    @app.post("/lints")
    async def lints(request: Request) -> dict[str, str]:
        return {"arm": linear.predict([list((await request.json())["context"].values())])}

    return app


@contextmanager
def running(*command: str) -> Iterator[psutil.Popen]:
    process = psutil.Popen(
        [str(Path(sys.executable).with_name(command[0])), *command[1:], "--port", str(PORT)]
    )
    try:
        while process.poll() is None:
            with suppress(httpx.HTTPError):
                httpx.get(f"{URL}/health", timeout=120).raise_for_status()
                break
            time.sleep(0.2)
        yield process
    finally:
        process.terminate()
        process.wait()


def wrk(route: str, n_connections: int, seconds: int = 10) -> dict[str, float]:
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        print(_SCRIPT, file=script, flush=True)
        flags = f"-t1 -c{n_connections} -d{seconds}s --latency -s {script.name}".split()
        said = subprocess.run(["wrk", *flags, URL + route], capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in said, said
    slow, unit = re.search(r"99%\s+([\d.]+)(\w+)", said).groups()
    rate = float(re.search(r"Requests/sec:\s+([\d.]+)", said)[1])
    return {"per second": rate, "99% ms": float(slow) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]}


def fitted(place: str, n_rows: int, **options: object) -> Campaign:
    roles = {"action": "arm", "reward": "reward", "context": CONTEXT, "key": "who", "control": "none"}
    return Campaign.fit(place, first_log(n_rows), default_reward=0, overwrite=True, **roles, **options)


def speed(place: str) -> pd.DataFrame:
    figures = {}
    with running("uvicorn", "--factory", "benchmarks.serving:peers", "--log-level", "warning"):
        figures |= {(route, n): wrk(route, n) for route in ("/empty", "/lints") for n in (1, 16, 64)}
    for name, wait in (("/decide", "1d"), ("/decide during refits", "0")):
        fitted(place, 100_000, wait=wait)
        with running(
            "mabwiser-bart",
            "serve",
            "--model",
            place,
            "--jobs",
            "1",
            "--refresh-every",
            "1h" if wait != "0" else "0.1s",
        ):
            time.sleep(10)  # the learner's start
            figures |= {(name, n): wrk("/decide", n) for n in (1, 16, 64)}
    return pd.DataFrame(figures).T.rename_axis(["route", "connections"])


def memory(place: str) -> pd.DataFrame:
    fitted(place, 20_000, wait="1s", window=20_000)
    figures, n_requests = [], 0.0
    with running(
        "mabwiser-bart", "serve", "--model", place, "--jobs", "1", "--refresh-every", "5s"
    ) as server:
        while n_requests < 1e6:
            n_requests += 30 * wrk("/decide", 64, 30)["per second"]
            learner, worker = sorted(server.children(), key=lambda child: child.pid)[-2:]
            figures.append([n_requests, *(each.memory_info().rss / 1e6 for each in (worker, learner))])
    return pd.DataFrame(figures, columns=["requests", "worker MB", "learner MB"])


def _regret(people: pd.DataFrame, arms: object, luck: np.ndarray) -> tuple[float, np.ndarray]:
    own = (every := 3 * rates(people))[np.arange(len(people)), pd.Index(ARMS).get_indexer(arms)]
    return (every.max(axis=1) - own).sum(), luck < own


def site(place: str, n_runs: int = 10, n_turns: int = 60, size: int = 200, delay: int = 3) -> pd.DataFrame:
    """A turn is a second. The site sends only clicks, up to three turns late; the library waits three."""
    figures = []
    for seed in range(n_runs):
        rng, record = np.random.default_rng(seed), {"server": 0.0, "library": 0.0}
        turns = [
            (customers(rng, size)[CONTEXT], rng.random(size), rng.uniform(0, delay - 1, size))
            for _ in range(n_turns)
        ]
        mab, fed = MAB(ARMS, LearningPolicy.ThompsonSampling(), BARTForest.tuned(), seed), []
        for turn, (people, luck, _) in enumerate(turns):
            regret, clicks = _regret(people, arms := mab.predict(people), luck)
            record["library"] += regret
            fed.append((arms, clicks, people))
            if turn >= delay:
                mab.partial_fit(*fed[turn - delay])
        Campaign.start(
            own := f"{place}{seed}",
            ARMS,
            context=CONTEXT,
            wait=f"{delay}s",
            default_reward=0,
            seed=seed,
            holdout=("none", 0),
        )
        flags, late = ["--model", own, "--workers", "2", "--jobs", "1", "--refresh-every", "0.5s"], []
        with (
            running("mabwiser-bart", "serve", *flags),
            httpx.Client(base_url=URL, headers={"Connection": "close"}) as client,
        ):
            time.sleep(5)
            began = time.time()
            for turn, (people, luck, delays) in enumerate(turns):
                time.sleep(max(began + turn - time.time(), 0))
                decided = pd.DataFrame(
                    client.post(
                        "/decide", json=[{"context": row} for row in people.to_dict("records")]
                    ).json()
                )
                regret, clicks = _regret(people, decided["arm"], luck)
                record["server"] += regret
                late += zip(turn + delays[clicks].round(), decided["decision_id"][clicks], strict=True)
                client.post(
                    "/reward", json=[{"decision_id": id, "reward": 1} for due, id in late if due == turn]
                )
        log = Campaign(own).log()
        surprises = (log["arm"] == "none") - log["control_probability"]
        spread = np.sqrt(log["control_probability"] @ (1 - log["control_probability"]))
        figures.append(record | {"z of an arm's count, against its chances": surprises.sum() / spread})
    return pd.DataFrame(figures).agg(["mean", "sem"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["speed", "memory", "site"])
    parser.add_argument("--postgresql")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        print(globals()[args.study](args.postgresql or f"{folder}/campaign").round(1).to_string())
