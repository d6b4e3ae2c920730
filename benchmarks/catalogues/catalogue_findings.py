"""The tables of docs/catalogues.md, from the stored runs."""

import pandas as pd
from catalogue_runs import RESULTS, stored_runs

PILOT_SEED = 1000
SIMULATED = {"tuned": "with features", "tuned:features=none": "without", "tuned:features=noise": "with noise"}
REAL = {"tuned": "`tuned()`", "vw": "Vowpal Wabbit", "crosses": "linear on crosses", "lints": "LinTS"}


def with_error(values, digits=0):
    values = values.dropna()
    return f"{values.mean():,.{digits}f} ± {values.sem():,.{digits}f}" if len(values) > 1 else "not run"


def table(runs, names, ratios):
    """On the seeds that all played. A ratio is the mean of each seed's."""
    rows = {}
    for problem, own in runs.groupby("problem", sort=False):
        regret = own.pivot(index="seed", columns="policy", values="regret").reindex(columns=names).dropna()
        rows[problem] = (
            {"runs": len(regret)}
            | {label: with_error(regret[name]) for name, label in names.items()}
            | {label: with_error(ratio(regret), 2) for label, ratio in ratios.items()}
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("catalogue")


def over_best_rival(regret):
    return regret["tuned"] / regret[min(list(REAL)[1:], key=lambda name: regret[name].mean())]


def report(path=RESULTS):
    runs = stored_runs(path)
    is_pilot, is_simulated = runs["seed"] == PILOT_SEED, runs["problem"].str.endswith("-items")
    runs["player"] = runs["policy"].str.partition(":")[0]
    best = runs.loc[runs[is_pilot].groupby(["problem", "player"])["regret"].idxmin(), ["problem", "policy"]]
    real = pd.concat([runs[~is_pilot].merge(best), runs[~is_simulated & (runs["player"] == "tuned")]])
    given, none, noise = SIMULATED
    gains = {
        "features / without": lambda regret: regret[given] / regret[none],
        "noise / without": lambda regret: regret[noise] / regret[none],
    }
    return {
        "simulated-catalogues": table(runs[is_simulated], SIMULATED, gains),
        "real-catalogues": table(
            real.assign(policy=real["player"]), REAL, {"over the best rival": over_best_rival}
        ),
    }
