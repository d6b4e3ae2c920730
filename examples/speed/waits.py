"""The waits that users feel, beside those of another version: python waits.py FOLDER_WITH_ITS_PACKAGE

Hillstrom's experiment is read from the folder that MABWISER_BART_DATA names.
"""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import in_new_process, timed

FIRST_DECISION = """
from mabwiser_bart import MAB, BARTForest, LearningPolicy
mab = MAB(["short", "long"], LearningPolicy.ThompsonSampling(), BARTForest.tuned())
mab.fit(["short", "long"] * 10, [1, 0] * 10, [[20 + age, "phone"] for age in range(20)])
mab.decide([[34, "laptop"]])
"""


def command(*words):
    return f"from mabwiser_bart.cli.main import main; main({list(map(str, words))})"


def waits(folder):
    """The smallest log only compiles what the others need."""
    yield "first decision, nothing compiled", FIRST_DECISION
    yield "first decision, later", FIRST_DECISION
    yield "--help", command("--help")
    table = pd.read_csv(Path(os.environ["MABWISER_BART_DATA"]) / "hillstrom.csv.gz")
    for n_rows in (1000, 12_000, 64_000):
        table[:n_rows].drop(columns=["conversion", "spend"]).to_csv(
            log := folder / f"{n_rows}.csv", index=False
        )
        flags = "--action", "segment", "--reward", "visit", "--propensity", "randomised"
        yield f"evaluate, {n_rows:,} rows", command("evaluate", log, *flags)


if __name__ == "__main__":
    versions = {"this": Path(__file__).resolve().parents[2], "other": Path(sys.argv[1]).resolve()}
    with tempfile.TemporaryDirectory() as name:
        for title, code in waits(folder := Path(name)):
            seconds = {}
            for version, path in versions.items():
                settings = {"PYTHONPATH": str(path), "NUMBA_CACHE_DIR": str(folder / version)}
                seconds[version], printed = timed(lambda: in_new_process(code, **settings))  # noqa: B023
                if "evaluate" in title:
                    print(f"  {version}: {printed[:200]!r}")
            this, other = seconds.values()
            print(f"{title}: {this:.2f} s against {other:.2f} s, {this / other:.2f} x", flush=True)
