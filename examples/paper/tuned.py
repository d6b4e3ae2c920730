"""The paper's BFTS, `BARTForest.tuned()` and the best baseline, each pair on the streams that both played."""

import pandas as pd
from protocol import DEPLOYMENTS, FORESTS, PAPER, formatted, groups, main
from scipy.stats import gmean


def ratios_of(policy, runs, measure="regret"):
    """By problem, the policy's mean over that of each policy."""
    table = runs.pivot(index=["problem", "replication"], columns="policy", values=measure)
    table = table[table[policy].notna()]
    own = table.notna().mul(table[policy], axis=0)
    return (own.groupby("problem").sum() / table.groupby("problem").sum(min_count=1)).loc[
        runs["problem"].unique()
    ]


def comparison(result):
    runs = result.runs
    bfts, tuned = (ratios_of(policy, runs) for policy in FORESTS)
    best = tuned.drop(columns=FORESTS).idxmax(axis=1)
    # A machine's speed drifts, so times are from the replication that the two ran side by side.
    seconds = ratios_of("bfts-tuned", runs[runs["replication"] == 0], "cpu_seconds")
    ratios = pd.DataFrame(
        {
            "bfts / it": {problem: bfts.loc[problem, name] for problem, name in best.items()},
            "tuned / it": {problem: tuned.loc[problem, name] for problem, name in best.items()},
            "tuned / bfts": tuned["bfts"],
            "time, tuned / bfts": seconds["bfts"],
        },
        index=tuned.index,
    )
    table = formatted(ratios, ".2f")
    table.insert(0, "best baseline", best)
    table.loc["geometric mean"] = ["", *(f"{gmean(ratios[name].dropna()):.2f}" for name in ratios)]
    table.loc["below 1 on"] = [
        "",
        *(f"{(ratios[name] < 1).sum()} of {ratios[name].count()}" for name in ratios),
    ]
    lowest = (tuned.drop(columns="bfts-tuned").max(axis=1) < 1).sum()
    return (
        table,
        f"`bfts-tuned` has the lowest mean regret of all policies on {lowest} of these {len(tuned)}.",
    )


def report(result):
    items = {}
    for name, part in groups(result, paper=PAPER, deployments=DEPLOYMENTS):
        if set(FORESTS) < set(part.runs["policy"]):
            items[f"tuned-{name}"], items[f"tuned-lowest-{name}"] = comparison(part)
    return items


if __name__ == "__main__":
    main(report, __doc__)
