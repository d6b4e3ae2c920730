"""`BARTForest.tuned()` against the paper's BFTS: regret and time on the streams that both have played."""

import pandas as pd
from protocol import DEPLOYMENTS, PAPER, formatted, groups, main
from scipy.stats import gmean


def ratios(result):
    runs = result.runs.set_index(["policy", "problem", "replication"])[["regret", "cpu_seconds"]]
    paired = pd.concat({name: runs.loc[name] for name in ("bfts-tuned", "bfts")}, axis=1, join="inner")
    means = paired.groupby("problem", sort=False).mean()
    table = (means["bfts-tuned"] / means["bfts"]).set_axis(["regret / bfts", "time / bfts"], axis=1)
    regret = result.runs.pivot_table("regret", index="problem", columns="policy")
    baselines = regret.drop(columns=["bfts", "bfts-tuned"]).dropna(how="all")
    table["regret / best baseline"] = regret["bfts-tuned"] / baselines.min(axis=1)
    table.loc[f"geometric mean of {len(table)}"] = gmean(table)
    lowest = (regret.idxmin(axis=1) == "bfts-tuned").sum()
    return formatted(table, ".2f").assign(**{"best baseline": baselines.idxmin(axis=1)}), lowest, len(regret)


def report(result):
    items = {}
    for name, part in groups(result, paper=PAPER, deployments=DEPLOYMENTS):
        items[f"tuned-{name}"], lowest, total = ratios(part)
        items[f"tuned-lowest-{name}"] = (
            f"`bfts-tuned` has the lowest mean regret of all policies on {lowest} of these {total}."
        )
    return items


if __name__ == "__main__":
    main(report, __doc__)
