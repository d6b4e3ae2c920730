"""Final regret on every problem, beside the paper's figures."""

from pathlib import Path

import pandas as pd
from protocol import DEPLOYMENTS, SYNTHETIC, TABLES, groups, main, without_tuned

PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), index_col=["problem", "policy"])
OTHER_ROWS = ["covertype", "gas-drift"]  # the paper measured these on other rows


def cells(figures, lowest_in="**"):
    text = figures.apply(lambda row: f"{row.regret:,.0f} ± {row.sd:,.0f}".removesuffix(" ± nan"), axis=1)
    return text.mask(figures["regret"] == figures["regret"].min(), lowest_in + text + lowest_in)


def regret_table(result):
    summary = result.summary().set_index(["problem", "policy"])
    rows = []
    for problem in result.runs["problem"].unique():
        rows.append(cells(summary.loc[problem]).rename(problem))
        if problem in PUBLISHED.index:
            rows.append(("*" + cells(PUBLISHED.loc[problem], "") + "*").rename("*paper*"))
    rows.append(result.average_ranks().map("{:.2f}".format).rename("average rank"))
    counts = (
        summary["reps"]
        .groupby("policy")
        .agg(lambda reps: " to ".join(map(str, sorted({min(reps), max(reps)}))))
    )
    rows.append(counts.rename("replications"))
    return pd.DataFrame(rows)[result.runs["policy"].unique()].rename_axis("problem")


def against_paper(result):
    ours = result.summary().set_index(["problem", "policy"])["regret"]
    excess = ((ours - PUBLISHED["regret"]) / PUBLISHED["sd"]).dropna().xs("bfts", level="policy")
    excess = excess.drop(OTHER_ROWS, errors="ignore").sort_values(ascending=False)
    highest = ", ".join(f"{problem} ({value:+.1f})" for problem, value in excess.head(3).items())
    return (
        f"`BARTForest.paper()` is no worse than the paper's mean plus 1.5 of its standard deviations on "
        f"{(excess <= 1.5).sum()} of the {len(excess)} comparable problems. The largest gaps, in those "
        f"standard deviations: {highest}."
    )


def report(result):
    parts = groups(without_tuned(result), synthetic=SYNTHETIC, tables=TABLES, deployments=DEPLOYMENTS)
    return {f"regret-{name}": regret_table(part) for name, part in parts} | {
        "against-paper": against_paper(result)
    }


if __name__ == "__main__":
    main(report, __doc__)
