"""The study's tables, from a frame with one row per run: problem, policy, seed and regret."""

import numpy as np
import pandas as pd

RIVALS = ("no-context", "lints", "squarecb")


def is_rival(policy):
    return policy.partition(":")[0] in RIVALS


def by_seed(runs, problem):
    """One row per seed and one column per policy, with gaps where a policy has fewer runs."""
    own = runs[runs["problem"] == problem]
    return own.pivot(index="seed", columns="policy", values="regret")[own["policy"].unique()]


def best_rival(regrets):
    """In hindsight; None if no rival has runs."""
    means = regrets[list(filter(is_rival, regrets))].mean()
    return means.idxmin() if len(means) else None


def ratio(own, other):
    """The ratio of two mean regrets, and its standard error by the delta method. Equal seeds are paired."""
    shared = (own.notna() & other.notna()).sum()
    variance = own.var() / own.count()
    quotient = own.mean() / other.mean()
    variance += quotient**2 * other.var() / other.count()
    if shared > 1:
        variance -= 2 * quotient * own.cov(other) * shared / (own.count() * other.count())
    return quotient, np.sqrt(np.maximum(variance, 0)) / other.mean()


def summary(runs):
    """One row per problem and policy."""
    rows = []
    for problem in runs["problem"].unique():
        regrets = by_seed(runs, problem)
        rival = best_rival(regrets)
        for policy, own in regrets.items():
            quotient, error = ratio(own, regrets[rival]) if rival else (np.nan, np.nan)
            figures = {"runs": own.count(), "regret": own.mean(), "se": own.sem(), "worst": own.max()}
            against = {"best_rival": rival, "ratio": quotient, "ratio_se": error}
            rows.append({"problem": problem, "policy": policy} | figures | against)
    return pd.DataFrame(rows)


def geometric_means(table):
    """Of the ratios, for each policy that has one on every problem. The problems' errors are independent."""
    table = table.dropna(subset="ratio").assign(
        log=lambda rows: np.log(rows["ratio"]), variance=lambda rows: (rows["ratio_se"] / rows["ratio"]) ** 2
    )
    by_policy = table.groupby("policy", sort=False)
    count = table["problem"].nunique()
    mean = np.exp(by_policy["log"].mean())
    error = mean * np.sqrt(by_policy["variance"].sum(min_count=count)) / count
    return pd.DataFrame({"ratio": mean, "se": error})[by_policy.size() == count]


def with_error(mean, error, digits=2):
    """A single run has no standard error."""
    return f"{mean:,.{digits}f} ± {error:,.{digits}f}".removesuffix(" ± nan")


def regret_cell(row):
    return with_error(row.regret, row.se, int(row.regret < 100))


def markdown(runs):
    table = summary(runs)
    lines = ["| problem | policy | runs | regret | worst run | ratio to the best rival |"]
    lines.append("|---|---|--:|--:|--:|--:|")
    for row in table.itertuples():
        regret = regret_cell(row)
        against = "**best rival**" if row.policy == row.best_rival else with_error(row.ratio, row.ratio_se)
        lines.append(
            f"| {row.problem} | {row.policy} | {row.runs} | {regret} | {row.worst:,.0f} | {against} |"
        )
    lines += ["", "| policy | geometric mean of the ratios |", "|---|--:|"]
    lines += [
        f"| {row.Index} | {with_error(row.ratio, row.se)} |" for row in geometric_means(table).itertuples()
    ]
    lines += ["", "± is one standard error. Each problem's best rival is picked in hindsight."]
    return "\n".join(lines)
