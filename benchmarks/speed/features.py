"""Each feature through Python, the commands and HTTP, as a multiple of its floor in the same run.

python -m benchmarks.speed.features [--tables plain:100 text:10000 ...] [--features PATTERN]
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import cache, partial
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
from xgboost import XGBRegressor

from benchmarks.serving import URL, running
from benchmarks.speed.measuring import in_new_process, timed
from mabwiser_bart import MAB, BARTForest, LearningPolicy

# The counts of numeric columns, text columns and arms.
SHAPES = {"plain": (8, 2, 3), "wide": (300, 0, 3), "arms": (8, 2, 200), "text": (2, 20, 3)}
TABLES = ["plain:100", "plain:10000", "plain:1000000", "wide:10000", "arms:10000", "text:10000"]
_REQUEST_ROWS = 100
_ROOT = Path(__file__).resolve().parents[2]

Timing = tuple[str, Callable[[], float], Callable[[], float]]  # a feature, its seconds, and its floor's


def table(shape: str, n_rows: int) -> pd.DataFrame:
    (n_numbers, n_texts, n_arms), rng = SHAPES[shape], np.random.default_rng(0)
    log = pd.DataFrame(rng.normal(size=(n_rows, n_numbers)).round(3)).add_prefix("x")
    for column in range(n_texts):
        words = np.array([f"kind {number}" for number in range(3 * (1 + column) ** 2)])
        log[f"t{column}"] = rng.choice(words, n_rows)
    arms = rng.integers(n_arms, size=n_rows)
    rates = 0.1 + 0.05 * (log["x0"] > 0) + 0.1 * (arms % 2) * (log["x1"] > 0)
    return log.assign(arm=[f"a{arm}" for arm in arms], reward=rng.binomial(1, rates))


def seconds(call: Callable[[], object], before: Callable[[], object] = tuple) -> float:
    """The least of up to five runs, for as long as they are quick."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 2:
        before()
        times.append(timed(call)[0])
    return min(times)


def command(words: str, campaign: str | None = "fitted") -> float:
    """Each run begins with a copy of that campaign."""
    line = [str(Path(sys.executable).with_name("mabwiser-bart")), *words.split()]
    run = partial(subprocess.run, line, capture_output=True, check=True)
    return seconds(run, partial(shutil.copy, campaign, "m") if campaign else tuple)


def timings(log: pd.DataFrame) -> Iterator[Timing]:
    contexts, arms = log.drop(columns=["arm", "reward"]), sorted(set(log["arm"]))
    typed = log.drop(columns="reward").astype(dict.fromkeys(log.select_dtypes(exclude="number"), "category"))
    booster = XGBRegressor(max_depth=4, learning_rate=0.1, enable_categorical=True)
    fitting = cache(partial(seconds, partial(booster.fit, typed, log["reward"])))
    scoring = cache(lambda: fitting() and len(arms) * seconds(partial(booster.predict, typed)))
    writing = cache(partial(seconds, partial(log.to_csv, "log.csv", index=False)))
    reading = cache(lambda: writing() and seconds(partial(pd.read_csv, "log.csv")))
    importing = cache(partial(seconds, partial(in_new_process, "import pandas, numba")))

    def floor(*parts: Callable[[], float]) -> Callable[[], float]:
        return lambda: sum(part() for part in parts)

    mab = MAB(arms, LearningPolicy.ThompsonSampling(), BARTForest.tuned(), n_jobs=-1)
    (fit := partial(mab.fit, log["arm"], log["reward"], contexts))()
    yield "Python fit", partial(seconds, fit), fitting
    for name in ("decide", "best_arm"):
        yield f"Python {name}", partial(seconds, partial(getattr(mab, name), contexts)), scoring
    yield (
        "Python save and load",
        partial(seconds, lambda: (mab.save("b"), MAB.load("b"))),
        floor(reading, writing),
    )

    writing()
    contexts.assign(who=[f"c{row}" for row in range(len(log))]).to_csv("new.csv", index=False)
    roles = "log.csv --action arm --reward reward"
    fit_words = f"fit {roles} --control a0 --model fitted --overwrite"
    yield "fit", partial(command, fit_words, None), floor(importing, reading, fitting)
    yield (
        "evaluate",
        partial(command, f"evaluate {roles} --propensity randomised", None),
        floor(importing, reading, fitting, scoring),
    )
    if not Path("fitted").exists():
        command(fit_words, None)
    decide = "decide new.csv --key who --model m --to decided.csv"
    took = command(decide)
    shutil.copy("m", "decided")
    yield "decide", lambda: took, floor(importing, reading, scoring, writing)
    pd.read_csv("decided.csv", usecols=["decision_id"]).assign(reward=log["reward"]).to_csv(
        "results.csv", index=False
    )
    yield (
        "update",
        partial(command, "update results.csv --model m", "decided"),
        floor(importing, reading, fitting, fitting),
    )
    yield "status", partial(command, "status --model m"), importing
    yield "export", partial(command, "export --model m --to ledger.csv"), floor(importing, reading, writing)
    yield (
        "forget",
        partial(command, "forget --key c0 --model m", "decided"),
        floor(importing, reading, fitting),
    )

    body = json.dumps([{"context": row} for row in contexts[:_REQUEST_ROWS].to_dict("records")])
    yield (
        f"HTTP decide, {_REQUEST_ROWS} rows",
        partial(
            posting, body, "/decide", "mabwiser-bart", "serve", "--model", "fitted", "--refresh-every", "1h"
        ),
        partial(
            posting,
            body,
            "/empty",
            "uvicorn",
            "--factory",
            "benchmarks.serving:peers",
            "--app-dir",
            str(_ROOT),
            "--log-level",
            "warning",
        ),
    )


def posting(body: str, route: str, *server: str) -> float:
    with running(*server), httpx.Client(headers={"Content-Type": "application/json"}) as client:
        return min(
            timed(lambda: client.post(URL + route, content=body).raise_for_status())[0] for _ in range(50)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", nargs="+", default=TABLES, help=f"SHAPE:ROWS, of {', '.join(SHAPES)}")
    parser.add_argument("--features", default="", help="only those whose names match")
    args, cells = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for name in args.tables:
        shape, _, n_rows = name.partition(":")
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for feature, own, least in timings(table(shape, int(n_rows))):
                if re.search(args.features, feature):
                    took, floor = own(), least()
                    cells.setdefault(name, {})[feature] = f"{took:.2g} s, {took / floor:.1f} x"
                    print(name, feature, cells[name][feature], file=sys.stderr)
    print(pd.DataFrame(cells).to_string())
