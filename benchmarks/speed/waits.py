"""The waits that users feel, beside those of another version: python waits.py FOLDER_WITH_ITS_PACKAGE

Hillstrom's experiment is read from the folder that MABWISER_BART_DATA names.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from measuring import in_new_process, medians

FIRST_DECISION = """
from mabwiser_bart import MAB, BARTForest, LearningPolicy
mab = MAB(["short", "long"], LearningPolicy.ThompsonSampling(), BARTForest.tuned())
mab.fit(["short", "long"] * 10, [1, 0] * 10, [[20 + age, "phone"] for age in range(20)])
mab.decide([[34, "laptop"]])
"""


def command(*words):
    arguments = f"import sys; sys.argv[1:] = {list(map(str, words))}"
    return f"{arguments}; from mabwiser_bart.cli.main import main; main()"


def waits(folder):
    """Title, code, and how often it runs. The smallest log only compiles what the others need."""
    yield "first decision, nothing compiled", FIRST_DECISION, 1
    yield "first decision, later", FIRST_DECISION, 9
    yield "--help", command("--help"), 3
    table = pd.read_csv(Path(os.environ["MABWISER_BART_DATA"]) / "hillstrom.csv.gz")
    for n_rows in (1000, 12_000, 64_000):
        table[:n_rows].drop(columns=["conversion", "spend"]).to_csv(
            log := folder / f"{n_rows}.csv", index=False
        )
        flags = "--action", "segment", "--reward", "visit", "--propensity", "randomised"
        yield f"evaluate, {n_rows:,} rows", command("evaluate", log, *flags), 3 if n_rows > 20_000 else 1
    for n_rows, n_runs in (1000, 1), (12_000, 3):
        replaying = command("evaluate", folder / f"{n_rows}.csv", *flags, "--json")
        yield f"evaluate --json, {n_rows:,} rows", replaying, n_runs


def run(code, path, cache):
    printed = in_new_process(code, PYTHONPATH=str(path), NUMBA_CACHE_DIR=str(cache))
    if "evaluate" in code:
        print(f"  {cache.name}: {printed[:200]!r}")


if __name__ == "__main__":
    versions = {"this": Path(__file__).resolve().parents[2], "other": Path(sys.argv[1]).resolve()}
    with tempfile.TemporaryDirectory() as name:
        for title, code, n_runs in waits(folder := Path(name)):
            calls = {
                version: partial(run, code, path, folder / version) for version, path in versions.items()
            }
            this, other = medians(calls, n_runs, warm_ups=0).values()
            print(f"{title}: {this:.2f} s against {other:.2f} s, {this / other:.2f} x", flush=True)
