"""Effective draws per second of the predictions, burn-in included, on one core.

Our two kinds of moves, and bartz and stochtree if they are installed (`pip install bartz stochtree`). Every
sampler has 100 trees and four chains of 500 kept draws. The real tables need MABWISER_BART_DATA. With --out,
each result is kept as it ends, and a rerun resumes.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import friedman, timed, use_one_core
from peers import PEERS
from scipy.stats import gmean

from mabwiser_bart import MAB, BARTForest, BARTRegressor, LearningPolicy, Prior
from mabwiser_bart.bart.posterior.convergence import effective_draws, r_hat
from mabwiser_bart.files.data_folder import in_data_folder

CHAINS, DRAWS, TEST_ROWS, PROBES = 4, 500, 2000, 200
PROBLEMS = ["friedman", "steps", "adult", "magic"]
FIRST_PRESET = {
    **{"n_trees": 40, "n_arm_trees": 20, "n_burn": 200, "warm_burn": 5, "encoding": "shared"},
    **{"reward_scale": "robust", "prior": Prior(linear=True, empty_leaves=True, concentration=5)},
}


def problem(name, n_rows, seed):
    """Features, targets, test features, and there the truth or else the targets."""
    rng, size = np.random.default_rng(seed), n_rows + TEST_ROWS
    if name in ("friedman", "steps"):
        x, truth, y = friedman(size, 10, seed)
        if name == "steps":
            box = (x[:, 3] > 0.8) & (x[:, 0] > 0.5) & (x[:, 4] > 0.3)
            truth = 2.0 * (x[:, 0] > 0.3) + 3 * (x[:, 1] > 0.6) * (x[:, 2] < 0.5) - 2 * box + (x[:, 5] > 0.5)
            y = truth + rng.normal(size=size)
        return x[:n_rows], y[:n_rows], x[n_rows:], truth[n_rows:]
    # Categories become integers, which all samplers take. Too short a table is drawn with replacement.
    table = pd.read_csv(in_data_folder(f"{name}.csv.gz")).sample(frac=1, random_state=seed)
    table = table.apply(
        lambda column: column if column.dtype.kind in "if" else pd.factorize(column, sort=True)[0]
    )
    cells = table.to_numpy(float)
    tests, rest = cells[:TEST_ROWS], cells[TEST_ROWS:]
    rows = rest[rng.choice(len(rest), n_rows, replace=n_rows > len(rest))]
    return rows[:, :-1], rows[:, -1], tests[:, :-1], tests[:, -1]


def fit_regressor(x, y, seed, moves):
    return BARTRegressor(100, CHAINS, 500, DRAWS, random_state=seed, moves=moves).fit(x, y).predict_draws


def fit_peer(x, y, seed, fit_chain):
    chains = [fit_chain(x, y, CHAINS * seed + chain) for chain in range(CHAINS)]
    return lambda rows: np.concatenate([predict(rows) for predict in chains])


SAMPLERS = {moves: partial(fit_regressor, moves=moves) for moves in ("paper", "fast")} | {
    name: partial(fit_peer, fit_chain=fit_chain) for name, fit_chain in PEERS.items()
}
PRESETS = {
    "paper": lambda: BARTForest.paper(**FIRST_PRESET, n_chains=CHAINS, n_draws=DRAWS),
    "fast": lambda: BARTForest.tuned(n_chains=CHAINS, n_draws=DRAWS),
}


def figures(draws, truth, seconds):
    """``draws`` is (draw, quantity)."""
    by_chain = draws[:, :PROBES].T.reshape(PROBES, CHAINS, -1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {
        "seconds": seconds,
        "effective_draws": np.median(effective_draws(by_chain)),
        "r_hat": np.median(r_hat(by_chain)),
        "rmse": np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def measure_regressor(sampler, x, y, tests, truth, seed):
    if sampler.startswith("bartz"):  # JAX compiles for each shape of data
        PEERS[sampler](x, y, seed)
    seconds, predict = timed(lambda: SAMPLERS[sampler](x, y, seed))
    return figures(predict(tests), truth, seconds)


def measure_bandit(sampler, x, y, tests, truth, seed, n_arms):
    """Rows go to the arms at random. On a simulated problem every other arm gains where a feature is high."""
    arms = np.random.default_rng([seed, 1]).integers(n_arms, size=len(y))
    gains = np.arange(n_arms) % 2 * (len(np.unique(y)) > 2)
    mab = MAB(list(range(n_arms)), LearningPolicy.ThompsonSampling(), PRESETS[sampler](), seed=seed)
    seconds, _ = timed(lambda: mab.fit(arms, y + gains[arms] * (x[:, 6] > 0.5), x))
    tests, truth = tests[:500], truth[:500, None] + gains * (tests[:500, 6:7] > 0.5)
    return figures(mab.posterior(tests).draws.reshape(CHAINS * DRAWS, -1), truth.ravel(), seconds)


def measure(arms, rows, name, seed, sampler):
    data = problem(name, rows, seed)
    return measure_bandit(sampler, *data, seed, arms) if arms else measure_regressor(sampler, *data, seed)


def ratios(results):
    """Fast moves against each other sampler, on the seeds that both ran. With no arms it is the regressor."""
    results = results.assign(per_second=results["effective_draws"] / results["seconds"])
    fast, others = (results[(results["sampler"] == "fast") == is_fast] for is_fast in (True, False))
    pairs = others.merge(
        fast.drop(columns="sampler"), on=["arms", "rows", "problem", "seed"], suffixes=("", "_fast")
    )
    pairs = pairs.assign(
        ratio=pairs["per_second_fast"] / pairs["per_second"], rmse_ratio=pairs["rmse_fast"] / pairs["rmse"]
    )
    shown = [
        "ratio",
        "rmse_ratio",
        "seconds",
        "seconds_fast",
        "effective_draws",
        "effective_draws_fast",
        "r_hat_fast",
    ]
    return pairs.groupby(["sampler", "arms", "rows", "problem"])[shown].agg(gmean)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, nargs="*", default=[1000, 10_000, 100_000], help="of the regressor"
    )
    parser.add_argument("--arms", type=int, nargs="*", default=[2, 10], help="of tuned(), on 6,000 rows")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=["paper", "fast"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, help="a CSV file")
    args = parser.parse_args()
    use_one_core()
    for arms, moves in product((0, 2), PRESETS):  # compiles
        measure(arms, 100, "friedman", 0, moves)
    records = pd.read_csv(args.out).to_dict("records") if args.out and args.out.exists() else []
    sizes = [(0, rows) for rows in args.rows] + [(arms, 6000) for arms in args.arms]
    for seed, (arms, rows), name, sampler in product(range(args.seeds), sizes, args.problems, args.samplers):
        labels = {"arms": arms, "rows": rows, "problem": name, "seed": seed, "sampler": sampler}
        if (sampler in PRESETS or not arms) and not any(labels.items() <= old.items() for old in records):
            records.append(labels | measure(*labels.values()))
            if args.out:
                pd.DataFrame(records).to_csv(args.out, index=False, float_format="%.5g")
    table = ratios(pd.DataFrame(records))
    print(table.round(3).to_string())
    print(table.groupby(["sampler", "arms", "rows"])["ratio"].agg([gmean, "min"]).round(2).to_string())
    print(table.groupby("sampler")[["ratio", "rmse_ratio"]].agg([gmean, "min", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
