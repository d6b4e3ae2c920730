"""Sensitivity of BFTS on the four core tables: single factors, pairs, and feel-good sampling."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure
from protocol import QUICK_FOREST, RESULTS, main

from mabwiser_bart import BARTForest, FeelGood, Prior
from mabwiser_bart.compare import Comparison, compare

BASE = {"n_chains": 1, "n_draws": 100}
FACTORS = {
    "encoding": ["separate", "one-hot", "multi"],
    "refresh": ["log", "sqrt", "hybrid"],
    "n_chains": [1, 2, 4],
    "n_trees": [50, 100, 150],
    "n_burn": [250, 500, 750],
    "depth": ["geometric", "classic"],
    "alpha": [0.1, 0.3, 0.45],
    "kappa": [1.5, 2.0, 2.5],
    "split": ["dirichlet", "uniform"],
    "max_bins": [50, 100, 200],
}
FEEL_GOOD = {"eta": [None, 0.2, 0.5], "optimism": [0.0, 0.01, 0.05]}
PAIRS = [("n_trees", "n_burn"), ("split", "max_bins"), ("kappa", "alpha"), ("eta", "optimism")]
LEVELS = FACTORS | FEEL_GOOD
DEFAULTS = {"encoding": "separate", "refresh": "log", "n_chains": 1, "n_trees": 100, "n_burn": 500}
PRIOR_DEFAULTS = {"depth": "geometric", "alpha": 0.45, "kappa": 2.0, "split": "dirichlet", "max_bins": 100}


def changes(**levels):
    return {
        name: level
        for name, level in levels.items()
        if (name, level) not in (DEFAULTS | PRIOR_DEFAULTS).items()
    }


def label(**levels):
    return " ".join(f"{name}={level}" for name, level in changes(**levels).items()) or "default"


def forest(base, **levels):
    def among(names):
        return {name: level for name, level in changes(**levels).items() if name in names}

    feel_good = FeelGood(**among(FEEL_GOOD)) if among(FEEL_GOOD) else None
    return BARTForest.paper(
        **base | among(DEFAULTS), prior=Prior(**among(PRIOR_DEFAULTS)), feel_good=feel_good
    )


def sweep(*factors):
    return [
        dict(zip(factors, levels, strict=True)) for levels in product(*(LEVELS[name] for name in factors))
    ]


def settings(base=BASE):
    """Every setting of the study, by its label."""
    cells = [cell for factors in [*zip(FACTORS), *PAIRS] for cell in sweep(*factors)]
    return {label(**cell): forest(base, **cell) for cell in cells}


def results(args):
    if not args.quick:
        return Comparison.load(RESULTS / "sensitivity")
    return compare("breast-cancer", settings(QUICK_FOREST | BASE), rounds=20, reps=1)


def normalised(result, *factors):
    """Regret over that of the default setting, averaged over the tables."""
    regret = result.runs.pivot_table("regret", index="problem", columns="policy")
    relative = regret.div(regret["default"], axis=0).mean()
    cells = sweep(*factors)
    index = pd.MultiIndex.from_frame(
        pd.DataFrame([{name: str(level) for name, level in cell.items()} for cell in cells])
    )
    return pd.Series([relative[label(**cell)] for cell in cells], index)


def bars(result):
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    for ax, factor in zip(figure.subplots(2, 5, sharey=True).flat, FACTORS, strict=True):
        values = normalised(result, factor)
        ax.bar_label(ax.bar(values.index.get_level_values(0), values, color="#0072B2"), fmt="%.2f")
        ax.set(xlabel=factor, ymargin=0.15)
    figure.supylabel("Normalised regret")
    return figure


def heat_maps(result):
    figure = Figure(figsize=(11, 2.9), layout="constrained")
    for ax, (down, across) in zip(figure.subplots(1, len(PAIRS)), PAIRS, strict=True):
        table = normalised(result, down, across).unstack(sort=False)
        image = ax.imshow(table, cmap="RdBu_r", vmin=0.7, vmax=1.3, alpha=0.7, aspect="auto")
        ax.set_xticks(range(table.shape[1]), table.columns)
        ax.set_yticks(range(len(table)), table.index)
        ax.set(xlabel=across, ylabel=down)
        for row, column in product(*map(range, table.shape)):
            ax.text(column, row, f"{table.iloc[row, column]:.2f}", ha="center", va="center")
    figure.colorbar(image, ax=ax, label="Normalised regret", extend="both")
    return figure


def report(result):
    played = result.summary().groupby("problem", sort=False)["reps"].agg(["size", "min"])
    played = played[played["size"] == len(settings())]
    if played.empty:
        return {"sensitivity-basis": "No table has been run with every setting yet."}
    result = result.select(played.index)
    basis = f"Tables: {', '.join(played.index)}. Replications of each setting: {played['min'].min()}."
    listed = {
        f"`{factor}`": ", ".join(
            f"{level}: {value:.2f}" for (level,), value in normalised(result, factor).items()
        )
        for factor in FACTORS
    }
    table = pd.Series(listed, name="normalised regret").rename_axis("factor")
    return {
        "sensitivity-basis": basis,
        "sensitivity": table.to_frame(),
        "sensitivity-bars": bars(result),
        "sensitivity-pairs": heat_maps(result),
    }


if __name__ == "__main__":
    main(report, __doc__, results)
