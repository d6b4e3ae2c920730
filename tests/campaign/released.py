"""The tables that the models in files/ learned. As a script, it saves them with the release at hand."""

import contextlib
import io
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "files"


def orders(first, stop):
    """Rows of one long log, with an id and a day each. `RandomState` never changes its stream."""
    rng, at = np.random.RandomState(0), np.arange(200)
    log = pd.DataFrame(
        {
            "order_id": [f"{row:05}" for row in at],
            "day": [f"2026-03-{1 + row // 10:02}" for row in at],
            "region": rng.choice(["01", "2", "X"], 200),
            "score": rng.rand(200).round(4),
            "mail": rng.choice(["007", "12"], 200),
        }
    )
    suits = (log["region"] == "01") == (log["mail"] == "007")
    return log.assign(spend=(3 + suits + rng.normal(0, 0.5, 200)).round(2))[first:stop]


def bare(first, stop):
    return orders(first, stop).drop(columns=["order_id", "day"])


# The flags of fit, its table, and those of each update.
MODELS = {
    "costs": (["--minimise"], [bare(0, 60), bare(60, 90), bare(60, 110)]),
    "dated": ([], [orders(0, 60), orders(40, 100)]),
}
CUSTOMERS = orders(180, 200).drop(columns=["mail", "spend"])
WAYS_TO_DECIDE = {"keyed": ["--key", "order_id"], "streamed": [], "best": ["--best"]}


def save(version):
    from mabwiser_bart import BARTForest
    from mabwiser_bart.cli.main import main

    BARTForest.tuned = partial(BARTForest.tuned, n_trees=4, n_arm_trees=2, n_chains=2, n_burn=40)
    for name, (flags, tables) in MODELS.items():
        path, decided = FOLDER.resolve() / f"{version}-{name}.bandit", {}
        shared = ["table.csv", "--model", str(path), "--jobs", "1"]
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for table in tables:
                table.to_csv("table.csv", index=False)
                command = ["fit", *flags] if table is tables[0] else ["update"]
                assert main([*command, *shared, "--action", "mail", "--reward", "spend"]) == 0
            CUSTOMERS.to_csv("table.csv", index=False)
            for way, own in WAYS_TO_DECIDE.items():
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    assert main(["decide", *shared, *own, "--json"]) == 0
                decided[way] = [[row["arm"], row["probability"]] for row in json.loads(printed.getvalue())]
        path.with_suffix(".json").write_text(json.dumps(decided) + "\n")
        path.with_name(f".{path.name}.lock").unlink(missing_ok=True)


if __name__ == "__main__":
    save(sys.argv[1])
