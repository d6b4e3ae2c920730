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
    "real experiments, 20,000 rounds": list(REAL),
    "real experiments, 200,000 rounds": list(LONG),
    "real decisions: doses, jokes, solvers": tables.DECISIONS,
    "labelled tables, 3,000 rounds": tables.LABELLED,
    "the paper's labelled tables": TABLES,
    "the paper's simulations": SYNTHETIC,
    "simulated deployments": DEPLOYMENTS,
    "simulated campaigns": [name for name in SIMULATED if name not in WITHOUT_GAIN],
    "simulated campaigns where context cannot help": WITHOUT_GAIN,
}


def line(ratios, problems):
    """Nothing is said of a part of the problems, which could be the better part."""
    own = ratios.reindex(problems)
    if own["ratio"].isna().any():
        return {"problems": len(problems), "regret over the best rival's": "not run"}
    mean = np.exp(np.log(own["ratio"]).mean())
    error = mean * np.sqrt(np.square(own["ratio_se"] / own["ratio"]).sum(skipna=False)) / len(own)
    ends = {"at best": own["ratio"].idxmin(), "at worst": own["ratio"].idxmax()}
    return {
        "problems": len(problems),
        "regret over the best rival's": with_error(mean, error),
        "wins": str((own["ratio"] < 1).sum()),
    } | {end: f"{own.loc[name, 'ratio']:.2f} (`{name}`)" for end, name in ends.items()}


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
        "overview": pd.DataFrame.from_dict(lines, orient="index").rename_axis("kind of problem"),
        "tables": None if on_tables is None else table(on_tables),
    }
