"""Ranks and tests on final regret. Each function takes a frame with one row per run."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

SIGNIFICANCE = 0.1
_MOST_FOR_EXACT = 30  # runs of a policy


def mean_regret(runs: pd.DataFrame) -> pd.DataFrame:
    """One row per problem and one column per policy, both in order of appearance."""
    table = runs.pivot_table("regret", index="problem", columns="policy")
    return table.loc[runs["problem"].unique(), runs["policy"].unique()]


def win_tie_loss(runs: pd.DataFrame) -> pd.DataFrame:
    """On each problem a Mann-Whitney test for each pair, Bonferroni-corrected for the number of pairs."""
    policies = runs["policy"].unique()
    pairs = pd.MultiIndex.from_tuples(
        [(one, other) for one in policies for other in policies if one != other], names=["policy", "rival"]
    )
    counts = pd.DataFrame(0, index=pairs, columns=["wins", "ties", "losses"])
    for _, on_problem in runs.groupby("problem"):
        regrets = {policy: own.to_numpy() for policy, own in on_problem.groupby("policy")["regret"]}
        for one, other in combinations(regrets, 2):
            # Left to itself, scipy meets one repeated value with an approximation that few runs cannot pass.
            is_small = max(len(regrets[one]), len(regrets[other])) <= _MOST_FOR_EXACT
            test = mannwhitneyu(regrets[one], regrets[other], method="exact" if is_small else "asymptotic")
            lead = 0
            if test.pvalue < SIGNIFICANCE / math.comb(len(regrets), 2):
                lead = int(np.sign(len(regrets[one]) * len(regrets[other]) / 2 - test.statistic))
            counts.loc[(one, other), counts.columns[1 - lead]] += 1
            counts.loc[(other, one), counts.columns[1 + lead]] += 1
    return counts.reset_index()


def fewest_replications(n_policies: int) -> int:
    """With fewer, even runs that never overlap are a tie."""
    reps = 1
    while 2 / math.comb(2 * reps, reps) * math.comb(n_policies, 2) >= SIGNIFICANCE:
        reps += 1
    return reps
