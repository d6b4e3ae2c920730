"""BARTRegressor beside bartz and stochtree: one core, one chain, 100 trees, the same sweeps.

Needs `pip install bartz stochtree`. With --out, each result is kept as it ends, and a rerun resumes.
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import friedman, timed, use_one_core

from mabwiser_bart import BARTRegressor
from mabwiser_bart.bart.posterior.convergence import effective_draws

TREES, TEST_ROWS, PROBES = 100, 10_000, 500
Predict = Callable[[np.ndarray], np.ndarray]  # to (draw, row)


def fit_ours(x: np.ndarray, y: np.ndarray, seed: int, sweeps: int) -> Predict:
    return BARTRegressor(TREES, 1, sweeps, sweeps, random_state=seed).fit(x, y).predict_draws


def fit_bartz(x: np.ndarray, y: np.ndarray, seed: int, sweeps: int, sparse: bool = False) -> Predict:
    import bartz
    import jax

    sizes = {"num_trees": TREES, "n_burn": sweeps, "n_save": sweeps, "num_chains": None}
    prior = bartz.SparseConfig(enabled=sparse)
    model = bartz.Bart(x.T.astype("f4"), y.astype("f4"), sparse=prior, printevery=None, seed=seed, **sizes)
    jax.block_until_ready(model)
    return lambda rows: np.asarray(model.predict(rows.T.astype("f4"), kind="mean_samples"))


def fit_stochtree(x: np.ndarray, y: np.ndarray, seed: int, sweeps: int) -> Predict:
    import stochtree

    model = stochtree.BARTModel()
    model.sample(
        x,
        y,
        num_gfr=0,
        num_burnin=sweeps,
        num_mcmc=sweeps,
        general_params={"num_threads": 1, "random_seed": seed},
        mean_forest_params={"num_trees": TREES, "sample_sigma2_leaf": False},
    )
    return lambda rows: model.predict(rows, terms="y_hat").T


# bartz is fastest without its Dirichlet prior, and most accurate on these problems with it.
SAMPLERS = {
    "ours": fit_ours,
    "bartz": fit_bartz,
    "bartz-sparse": partial(fit_bartz, sparse=True),
    "stochtree": fit_stochtree,
}
COMPILED: set[tuple[str, tuple[int, ...]]] = set()


def measure(name: str, n_rows: int, n_features: int, sweeps: int, seed: int) -> dict[str, float]:
    x, _, y = friedman(n_rows, n_features, seed)
    tests, truth, _ = friedman(TEST_ROWS, n_features, 10_000 + seed)
    fit = partial(SAMPLERS[name], x, y, seed, sweeps)
    # JAX compiles for each shape of data, so bartz's first run on a shape is not the one timed.
    is_new_shape = name.startswith("bartz") and (name, x.shape) not in COMPILED
    first_seconds = timed(lambda: fit()(tests))[0] if is_new_shape else 0
    COMPILED.add((name, x.shape))
    fit_seconds, predict = timed(fit)
    predict_seconds, draws = timed(lambda: predict(tests))
    return {
        "compile": max(first_seconds - fit_seconds - predict_seconds, 0),
        "fit": fit_seconds,
        "predict": predict_seconds,
        "rmse": np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)),
        "effective_draws": np.median(effective_draws(draws[:, :PROBES].T[:, None])),
    }


def ratios(results: pd.DataFrame) -> pd.DataFrame:
    """How many times better we are than each peer, on the seeds that both ran."""
    keys = ["rows", "features", "sweeps", "seed"]
    pairs = results[results["sampler"] != "ours"].merge(
        results[results["sampler"] == "ours"], on=keys, suffixes=("", "_ours")
    )
    groups = pairs.drop(columns="sampler_ours").groupby(["rows", "features", "sweeps", "sampler"])
    mean = groups.mean()
    table = mean[["fit_ours", "fit", "rmse_ours", "rmse"]].assign(seeds=groups.size())
    table["fit_ratio"] = mean["fit"] / mean["fit_ours"]
    table["effective_ratio"] = table["fit_ratio"] * mean["effective_draws_ours"] / mean["effective_draws"]
    table["predict_ratio"] = mean["predict"] / mean["predict_ours"]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--features", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--sweeps", type=int, default=500, help="to discard, and as many to keep")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, help="a CSV file")
    args = parser.parse_args()
    use_one_core()
    x, _, y = friedman(300, 10, 0)
    first_seconds = timed(lambda: fit_ours(x, y, 0, 10)(x))[0]
    print(f"our first fit and prediction, with any compilation: {first_seconds:.1f} s")
    records = pd.read_csv(args.out).to_dict("records") if args.out and args.out.exists() else []
    for case in product(args.rows, args.features, [args.sweeps], range(args.seeds), args.samplers):
        labels = dict(zip(("rows", "features", "sweeps", "seed", "sampler"), case, strict=True))
        if not any(labels.items() <= record.items() for record in records):
            records.append(labels | measure(case[-1], *case[:-1]))
            if args.out:
                pd.DataFrame(records).to_csv(args.out, index=False, float_format="%.5g")
    print(ratios(pd.DataFrame(records)).round(3).to_string())


if __name__ == "__main__":
    main()
