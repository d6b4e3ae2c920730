"""Simulated batches under limits: python simulated.py optimum|regret|speed [FILE of stored runs]"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from mabwiser_bart import MAB, BARTForest, Constraints, LearningPolicy
from mabwiser_bart.bandit.deciding.constrained.limits import limits_of
from mabwiser_bart.bandit.deciding.constrained.projection import best_within
from mabwiser_bart.bandit.deciding.constrained.rounding import rounded
from mabwiser_bart.files.resumable import CsvStore, Task, key_of, run_all

ARMS, N_COLUMNS = [0, 1, 2], 5
N_BATCHES, BATCH, N_SEEDS = 20, 250, 10
CAPS = Constraints(capacity={1: 0.2, 2: 0.1})
LINTS_SCALES = (1.0, 0.3, 0.1, 0.01)


def curved(x):
    base = np.sin(np.pi * x[:, 0] * x[:, 1])
    return base[:, None] + np.column_stack(
        [0 * base, 1 - 8 * (x[:, 2] - 0.5) ** 2, 0.2 + 1.5 * (x[:, 3] > 0.7) * (x[:, 4] > 0.5)]
    )


def linear(x):
    return x[:, :1] + np.column_stack([0 * x[:, 0], x[:, 1] + x[:, 2] - 0.7, 1.5 * x[:, 3] - x[:, 1]])


def clicks(x):
    lifts = [0 * x[:, 0], 0.03 + 0.2 * (x[:, 1] > 0.75), 0.3 * x[:, 2] * x[:, 3]]
    return 0.05 + 0.1 * x[:, :1] + np.column_stack(lifts)


def pockets(x):
    """Each capped arm pays well on a tenth of the rows, away from where it otherwise does best."""
    first = 0.3 * x[:, 1] + 2 * (x[:, 1] < 0.3) * (x[:, 2] > 0.7)
    return x[:, :1] + np.column_stack([0 * first, first, np.where(x[:, 3] > 0.9, 1.7, 0.2 - 0.4 * x[:, 3])])


WORLDS = {world.__name__: world for world in (curved, linear, clicks, pockets)}


def rewards_of(world, means, rng):
    return rng.binomial(1, means) if world == "clicks" else rng.normal(means)


def fitted(world, n_rows, rng):
    mab = MAB(list(ARMS), LearningPolicy.ThompsonSampling(), BARTForest.tuned())
    x, arms = rng.random((n_rows, N_COLUMNS)), rng.integers(3, size=n_rows)
    mab.fit(arms, rewards_of(world, WORLDS[world](x), rng)[np.arange(n_rows), arms], x)
    return mab


def linear_program(values, uses, most):
    one_each = sparse.kron(sparse.eye(len(values)), np.ones((1, values.shape[1])))
    return -optimize.linprog(
        -values.ravel(), np.tile(uses, len(values)), most, one_each, np.ones(len(values))
    ).fun


def optimum():
    """`best_arm`'s gain over the free arm, as a share of the linear program's."""
    rng, found = np.random.default_rng(0), []
    for world in WORLDS:
        mab = fitted(world, 3000, rng)
        for n_rows in [200, 2000] * 20:
            costs, x = np.append(0, rng.uniform(0.005, 0.05, 2)), rng.random((n_rows, N_COLUMNS))
            budget = rng.uniform(0.1, 0.5) * n_rows * costs[1:].mean()
            limits = Constraints(costs=dict(enumerate(costs)), budget=budget, capacity={2: 0.25})
            net = mab.posterior(x).mean().to_numpy() - costs
            gains = net - net[:, :1]
            earned = gains[np.arange(n_rows), mab.best_arm(x, constraints=limits)].sum()
            found.append((n_rows, earned / linear_program(gains, [costs, [0, 0, 1]], [budget, n_rows // 4])))
    print(
        pd.DataFrame(found, columns=["rows", "share"]).groupby("rows")["share"].agg(["size", "min", "mean"])
    )


class LinTS:
    """A draw of each arm's ridge regression for each row, given out at the prices that fill the caps."""

    def __init__(self, scale, rng):
        self.scale, self.rng = scale, rng
        self.precision, self.moments = np.tile(np.eye(N_COLUMNS + 1), (3, 1, 1)), np.zeros((3, N_COLUMNS + 1))

    def features(self, x):
        return np.column_stack([np.ones(len(x)), (x - 0.5) * np.sqrt(12)])

    def predict(self, x, constraints):
        z, covariance = self.features(x), np.linalg.inv(self.precision)
        means = np.einsum("ri,aij,aj->ra", z, covariance, self.moments)
        draws = self.rng.normal(means, self.scale * np.sqrt(np.einsum("ri,aij,rj->ra", z, covariance, z)))
        limits = limits_of(constraints, ARMS, np.ones(draws.shape, bool))
        return rounded(best_within(draws, limits).chances, limits.costs, self.rng)

    def partial_fit(self, arms, rewards, x):
        for arm in ARMS:
            z = self.features(x[arms == arm])
            self.precision[arm] += z.T @ z
            self.moments[arm] += rewards[arms == arm] @ z


def play(world, policy, seed):
    """All policies meet the same rows and luck, and the same first batch, which is given at random."""
    rng, total = np.random.default_rng(seed), 0.0
    rule = LearningPolicy.UCB1(0.7) if policy == "ucb" else LearningPolicy.ThompsonSampling()
    mab = MAB(list(ARMS), rule, BARTForest.tuned(), seed)
    learner = LinTS(float(policy.split()[1]), np.random.default_rng([seed, 1])) if "LinTS" in policy else mab
    choose = mab.best_arm if policy == "mean" else learner.predict
    for batch in range(N_BATCHES):
        means = WORLDS[world](x := rng.random((BATCH, N_COLUMNS)))
        rewards = rewards_of(world, means, rng)
        arms = np.array(choose(x, constraints=CAPS) if batch else mab.predict(x, constraints=CAPS))
        total += linear_program(means, np.eye(3)[1:], [50, 25]) - means[np.arange(BATCH), arms].sum()
        learner.partial_fit(arms, rewards[np.arange(BATCH), arms], x)
    return {"world": world, "policy": policy, "seed": seed, "regret": total}


def regret(path=None):
    policies = ["bandit", "ucb", "mean", *(f"LinTS {scale}" for scale in LINTS_SCALES)]
    plan = [(world, policy, seed) for seed in range(N_SEEDS) for world in WORLDS for policy in policies]
    tasks = [Task(key_of(run, BARTForest.tuned()), play, lambda run=run: run) for run in plan]
    store = CsvStore(path and Path(path), ["world", "policy", "seed", "regret"])
    runs = pd.DataFrame(run_all(tasks, store)).astype({"regret": float})
    table = runs.pivot(index=["world", "seed"], columns="policy", values="regret")
    for shown in (table, table.sub(table["bandit"], axis=0).add_suffix(" minus bandit")):
        print(shown.groupby("world").agg(["mean", "sem"]).round(1).T)


def speed():
    rng = np.random.default_rng(0)
    mab, x = fitted("curved", 5000, rng), rng.random((1_000_000, N_COLUMNS))
    limits = Constraints(costs={1: 0.05, 2: 0.12}, budget=20_000, capacity={1: 0.2, 2: 0.1})
    for call in (mab.decide, mab.best_arm):
        seconds = []
        for constraints in (None, limits) * 3:
            start = time.process_time()
            call(x, constraints=constraints)
            seconds.append(time.process_time() - start)
        free, limited = np.median(np.reshape(seconds, (-1, 2)), axis=0)
        print(f"{call.__name__}: {free:.1f} s without, {limited:.1f} s with: {limited / free:.2f} times")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"optimum": optimum, "regret": regret, "speed": speed}[sys.argv[1]](*sys.argv[2:])
