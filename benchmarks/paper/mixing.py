"""R-hat, policy change and acceptance of BFTS on the synthetic problems, with the paper's in brackets."""

from functools import partial

import pandas as pd
from protocol import SYNTHETIC, formatted, grid, groups, main

COLUMNS = {
    "median R-hat": ("r_hat", 10_000),
    "mean R-hat": ("r_hat_mean", 10_000),
    **{f"Δ-TV at {at:,}": ("policy_change", at) for at in (500, 2000, 10_000)},
    **{f"accepted at {at:,}": ("acceptance", at) for at in (500, 2000, 10_000)},
}
PUBLISHED = pd.DataFrame.from_dict(
    {
        "friedman": (1.80, 1.88, 0.13, 0.08, 0.05, 0.23, 0.18, 0.13),
        "friedman2": (1.41, 1.54, 0.09, 0.04, 0.03, 0.46, 0.38, 0.27),
        "friedman3": (1.62, 1.70, 0.09, 0.06, 0.04, 0.31, 0.25, 0.16),
        "friedman-sparse": (1.89, 1.92, 0.13, 0.10, 0.08, 0.29, 0.19, 0.14),
        "friedman-sparse-disjoint": (1.86, 1.90, 0.14, 0.06, 0.03, 0.26, 0.19, 0.10),
        "friedman-heteroscedastic": (1.90, 1.94, 0.11, 0.09, 0.06, 0.20, 0.14, 0.11),
        "linear": (1.19, 1.25, 0.11, 0.08, 0.05, 0.74, 0.54, 0.36),
        "synbart": (1.31, 1.40, 0.08, 0.04, 0.03, 0.61, 0.36, 0.20),
    },
    orient="index",
    columns=list(COLUMNS),
)


def report(result):
    [(_, result)] = groups(result.select(policies="bfts"), synthetic=SYNTHETIC)
    means = result.diagnostics().groupby(["round", "problem"], sort=False).mean(numeric_only=True)
    last = result.runs["rounds"].max()
    ours = pd.DataFrame({name: means.loc[min(at, last), measure] for name, (measure, at) in COLUMNS.items()})
    table = formatted(ours, ".2f") + " (" + formatted(PUBLISHED.loc[ours.index], ".2f") + ")"
    measures = ("r_hat", "policy_change", "acceptance")
    return {"mixing": table} | {
        name: grid(result, partial(result.plot_diagnostic, name)) for name in measures
    }


if __name__ == "__main__":
    main(report, __doc__)
