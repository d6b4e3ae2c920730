"""The paper's BFTS, `BARTForest.tuned()` and the best baseline, on the streams that they have all played."""

import pandas as pd
from protocol import DEPLOYMENTS, FORESTS, PAPER, formatted, groups, main, on_shared_streams
from scipy.stats import gmean


def tuned_over_bfts(result, measure):
    means = on_shared_streams(result.select(policies=FORESTS).runs, measure)
    return means["bfts-tuned"] / means["bfts"]


def comparison(result):
    regret = on_shared_streams(result.runs)
    regret = regret.dropna()
    baselines = regret.drop(columns=FORESTS)
    ratios = pd.DataFrame(
        {
            "bfts / it": regret["bfts"] / baselines.min(axis=1),
            "tuned / it": regret["bfts-tuned"] / baselines.min(axis=1),
            "tuned / bfts": tuned_over_bfts(result, "regret"),
            "time, tuned / bfts": tuned_over_bfts(result, "cpu_seconds"),
        }
    )
    ratios = ratios.reindex(regret.index)
    table = formatted(ratios, ".2f")
    table.insert(0, "best baseline", baselines.idxmin(axis=1))
    table.loc["geometric mean"] = ["", *(f"{gmean(ratios[name].dropna()):.2f}" for name in ratios)]
    table.loc["below 1 on"] = [
        "",
        *(f"{(ratios[name] < 1).sum()} of {ratios[name].count()}" for name in ratios),
    ]
    lowest = (regret.idxmin(axis=1) == "bfts-tuned").sum()
    return (
        table,
        f"`bfts-tuned` has the lowest mean regret of all policies on {lowest} of these {len(regret)}.",
    )


def report(result):
    items = {}
    for name, part in groups(result, paper=PAPER, deployments=DEPLOYMENTS):
        if set(FORESTS) < set(part.runs["policy"]):
            items[f"tuned-{name}"], items[f"tuned-lowest-{name}"] = comparison(part)
    return items


if __name__ == "__main__":
    main(report, __doc__)
