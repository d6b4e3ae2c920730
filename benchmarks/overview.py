"""The README's table: `tuned()` against each problem's best rival, by kind of problem."""

import numpy as np
import pandas as pd
import tables
from protocol import DEPLOYMENTS, SYNTHETIC, TABLES
from real import LONG, REAL
from regret_table import summary, with_error
from simulated import SIMULATED, WITHOUT_GAIN
from tuned import against_best, table

from mabwiser_bart import BARTForest
from mabwiser_bart.compare import Comparison

TUNED = "bfts-tuned"
KINDS = {
    "a campaign of 20,000 decisions (real experiments)": list(REAL),
    "a campaign of 200,000 decisions (real experiments)": list(LONG),
    "choosing a dose, a joke or a solver (real)": tables.DECISIONS,
    "guessing a row's class, 3,000 times (real tables)": tables.LABELLED,
    "the same, 10,000 times (the paper's tables)": TABLES,
    "strong, curved effects (the paper's simulations)": SYNTHETIC,
    "rare clicks, revenue or many arms, a row at a time (simulated)": DEPLOYMENTS,
    "faint effects that differ by person (simulated)": [
        name for name in SIMULATED if name not in WITHOUT_GAIN
    ],
    "one arm is best for everyone (simulated)": WITHOUT_GAIN,
}


def line(ratios, problems):
    """Nothing is said of a part of the problems, which could be the better part."""
    own = ratios.reindex(problems)
    if own["ratio"].isna().any():
        return {"problems": len(problems), "regret over the best rival's": "not run"}
    mean = np.exp(np.log(own["ratio"]).mean())
    error = mean * np.sqrt(np.square(own["ratio_se"] / own["ratio"]).sum(skipna=False)) / len(own)
    gap = f"It loses {abs(mean - 1):.0%} {'less' if mean < 1 else 'more'}"
    unsure = "Too few runs to tell" if np.isnan(error) else "Level, within the noise"
    return {
        "problems": len(problems),
        "regret over the best rival's": with_error(mean, error),
        "what that means": gap if abs(mean - 1) > 2 * error else unsure,
        "at worst": f"{own['ratio'].max():.2f} (`{own['ratio'].idxmax()}`)",
    }


def against_best_on(runs):
    """Runs of an earlier preset do not count."""
    runs = runs[(runs["policy"] != TUNED) | (runs["settings"] == repr(BARTForest.tuned()))]
    return against_best(TUNED, runs) if TUNED in set(runs["policy"]) else None


def report(experiment_runs, benchmark):
    on_tables = against_best_on(Comparison.load(tables.RESULTS).runs)
    on_experiments = summary(experiment_runs).query("policy == @TUNED").set_index("problem")
    ratios = pd.concat([on_experiments, on_tables, against_best_on(benchmark.runs)])
    lines = {kind: line(ratios, problems) for kind, problems in KINDS.items()}
    return {
        "overview": pd.DataFrame.from_dict(lines, orient="index").rename_axis("if your problem is like"),
        "tables": None if on_tables is None else table(on_tables),
    }
