"""The paper's BFTS, `BARTForest.tuned()` and the best baseline, each pair on the streams that both played."""

import pandas as pd
from protocol import DEPLOYMENTS, FORESTS, PAPER, TUNED_ON, groups, main
from scipy.stats import gmean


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


def span(counts):
    return " to ".join(map(str, sorted({counts.min(), counts.max()})))


def standing(figures):
    return (
        f"{gmean(figures['ratio']):.2f} times the regret of each one's best baseline (geometric mean; "
        f"runs per problem: {span(figures['runs'])}), and trails it on {(figures['ratio'] > 1).sum()}"
    )


def losses(figures):
    lost = figures[figures["ratio"] > 1].sort_values("ratio", ascending=False)
    return table(lost) if len(lost) else "`tuned()` trails on none."


def paper_sentences(bfts, tuned):
    opening, own = (
        f"On the paper's {len(bfts)} problems,",
        f"own algorithm, `BARTForest()`, has {standing(bfts)}.",
    )
    if tuned is None:
        return f"{opening} its {own} `tuned()` has not been run on all of them yet."
    said = [f"{opening} `tuned()` has {standing(tuned)}."]
    others = tuned.drop(TUNED_ON, errors="ignore")
    if 0 < len(others) < len(tuned):
        said.append(
            f"Its settings were chosen on {len(tuned) - len(others)} of these problems; on the other "
            f"{len(others)} the ratio is {gmean(others['ratio']):.2f}."
        )
    return " ".join([*said, f"The paper's {own}"])


def deployments_sentence(tuned):
    return f"On {len(tuned)} simulated deployments, all used in tuning, `tuned()` has {standing(tuned)}."


def report(result):
    items, figures = {}, {}
    for name, part in groups(result, paper=PAPER, deployments=DEPLOYMENTS):
        for policy in FORESTS:
            # A mean over a part of the problems could be that of the better part.
            played = part.runs.loc[part.runs["policy"] == policy, "problem"]
            is_whole = played.nunique() == part.runs["problem"].nunique()
            figures[policy, name] = against_best(policy, part.runs) if is_whole else None
            items[f"{policy}-{name}"] = table(figures[policy, name]) if is_whole else None
    tuned, deployed = figures["bfts-tuned", "paper"], figures["bfts-tuned", "deployments"]
    items["deployments-verdict"] = None if deployed is None else deployments_sentence(deployed)
    return items | {
        "paper-verdict": paper_sentences(figures["bfts", "paper"], tuned),
        "tuned-losses": None if tuned is None else losses(pd.concat([tuned, deployed])),
    }


if __name__ == "__main__":
    main(report, __doc__)
