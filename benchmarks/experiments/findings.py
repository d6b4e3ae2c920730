"""What the docs say of `tuned()`, from the stored runs of study.py and trust.py. None stands for not run."""

import pandas as pd
import study
import trust
from real import LONG, REAL
from regret_table import markdown, regret_cell, summary, with_error
from simulated import SIMULATED

from mabwiser_bart.files.resumable import CsvStore

TUNED = "bfts-tuned"
LOCKED_IN = 0.01
CHECKS = {
    "coverage-clicks": "95% intervals that hold the truth, with rare clicks",
    "coverage-amounts": "the same, with long-tailed amounts",
    "low-click-rates": "chance of the right arm, at low click rates",
    "risky-region": "chance of a poor arm, in the rare region where it pays",
}


def experiment_runs():
    store = CsvStore(study.RESULTS, study.FIELDS)
    return study.stored_runs(store, [*REAL, *LONG, *SIMULATED], [TUNED], study.SEEDS)


def trust_runs():
    return trust.stored_runs() if trust.RESULTS.exists() else None


def against_rivals(figures):
    rows = {}
    for problem, own in figures.set_index("policy").groupby("problem", sort=False):
        rival = own.loc[own["best_rival"].iloc[0]]
        row = {"`tuned()`": "not run", "worst run": "", "runs": ""}
        row |= {"best rival": f"`{rival.name}`", "its regret": regret_cell(rival), "ratio": ""}
        if TUNED in own.index:
            ours = own.loc[TUNED]
            row |= {"`tuned()`": regret_cell(ours), "worst run": f"{ours.worst:,.0f}", "runs": ours.runs}
            row["ratio"] = with_error(ours.ratio, ours.ratio_se)
        rows[f"`{problem}`"] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("problem")


def checks(runs):
    rows = {}
    for name, measure in CHECKS.items():
        values = runs.loc[runs["check"] == name, "value"]
        rows[f"`{name}`"] = {"measure": measure, "mean": "not run"}
        if len(values):
            is_chance = not name.startswith("coverage")
            rows[f"`{name}`"] |= {
                "mean": with_error(values.mean(), values.sem(), 3),
                "worst run": f"{values.min():.3f}",
                "runs": str(len(values)),
                f"runs under {LOCKED_IN:.0%}": str((values < LOCKED_IN).sum()) if is_chance else "",
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("check")


def report(runs, trusted):
    real, simulated = (runs[runs["problem"].isin(list(names))] for names in (REAL | LONG, SIMULATED))
    return {
        "experiments": against_rivals(summary(real)),
        "simulated": against_rivals(summary(simulated)),
        "experiments-all": markdown(real),
        "simulated-all": markdown(simulated),
        "trust": None if trusted is None else checks(trusted),
    }
