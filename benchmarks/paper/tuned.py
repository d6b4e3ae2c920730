"""The paper's BFTS, `BARTForest.tuned()` and the best baseline, each pair on the streams that both played."""

import pandas as pd
from protocol import DEPLOYMENTS, FORESTS, PAPER, groups, main


def ratios_of(policy, runs):
    """By problem, the policy's mean over that of each policy."""
    table = runs.pivot(index=["problem", "replication"], columns="policy", values="regret")
    table = table[table[policy].notna()]
    own = table.notna().mul(table[policy], axis=0)
    ratios = own.groupby("problem").sum() / table.groupby("problem").sum(min_count=1)
    return ratios.loc[[problem for problem in runs["problem"].unique() if problem in ratios.index]]


def against_best(policy, runs):
    """By problem, the policy beside the baseline that does best against it. Errors are paired."""
    regrets = runs.pivot(index=["problem", "replication"], columns="policy", values="regret")
    rivals = ratios_of(policy, runs).drop(columns=FORESTS, errors="ignore").idxmax(axis=1)
    rows = {}
    for problem, rival in rivals.items():
        pairs = regrets.loc[problem, [policy, rival]].dropna()
        own, other = pairs[policy], pairs[rival]
        ratio = own.mean() / other.mean()
        error = (own - ratio * other).sem() / other.mean()  # the delta method
        rows[problem] = (rival, len(pairs), own.mean(), own.sem(), ratio, error)
    columns = ["rival", "runs", "regret", "se", "ratio", "ratio_se"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("problem")


def table(figures):
    def cells(value, error, style):
        pairs = zip(figures[value], figures[error], strict=True)
        return [f"{mean:{style}} ± {se:{style}}".removesuffix(" ± nan") for mean, se in pairs]

    return figures[["runs"]].assign(
        regret=cells("regret", "se", ",.0f"),
        **{"best baseline": figures["rival"]},
        ratio=cells("ratio", "ratio_se", ".2f"),
    )


def report(result):
    items = {}
    for name, part in groups(result, paper=PAPER, deployments=DEPLOYMENTS):
        for policy in FORESTS:
            played = part.runs.loc[part.runs["policy"] == policy, "problem"]
            is_whole = played.nunique() == part.runs["problem"].nunique()
            items[f"{policy}-{name}"] = table(against_best(policy, part.runs)) if is_whole else None
    return items


if __name__ == "__main__":
    main(report, __doc__)
