"""How time and memory grow with cores, weights, rows and arms. Each size runs in a process of its own."""

import resource
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from measuring import friedman, in_new_process, medians, timed

from mabwiser_bart import MAB, BARTForest, BARTRegressor, LearningPolicy


def two_cores() -> None:
    """Two unrelated fits at once show the most that this machine's second core can give."""
    x, _, y = friedman(10_000, 10, 0)

    def fit(n_chains: int, n_jobs: int = 1) -> None:
        BARTRegressor(n_chains=n_chains, n_jobs=n_jobs, random_state=0).fit(x, y)

    with ThreadPoolExecutor(2) as pool:
        calls = {
            "one": lambda: fit(4),
            "two": lambda: fit(4, 2),
            "apart": lambda: list(pool.map(fit, (2, 2))),
        }
        one, two, apart = medians(calls, 5).values()
    print(f"10,000 rows, 4 chains: {one:.2f} s on one core, {two:.2f} s on two ({one / two:.2f} x)")
    print(f"  as two unrelated fits: {apart:.2f} s ({one / apart:.2f} x)", flush=True)


def cost_of_weights() -> None:
    for n_rows in (2000, 30_000):
        x, _, y = friedman(n_rows, 10, 0)
        arms, weights = np.arange(n_rows) % 3, np.random.default_rng(0).uniform(0.5, 1.5, n_rows)
        for name, forest in {
            "BARTForest.paper()": BARTForest.paper(n_chains=1),
            "tuned()": BARTForest.tuned(n_chains=2),
        }.items():
            fit = partial(MAB([0, 1, 2], LearningPolicy.ThompsonSampling(), forest).fit, arms, y, x)
            plain, weighted = medians({"plain": fit, "weighted": partial(fit, weights=weights)}, 3).values()
            print(
                f"{name}, {n_rows:,} rows: a weighted fit takes {weighted / plain:.2f} x as long", flush=True
            )


def seconds_to_fit(forest: BARTForest, n_rows: int, n_arms: int) -> float:
    x, _, y = friedman(n_rows, 20, 0)
    mab = MAB(list(range(n_arms)), LearningPolicy.ThompsonSampling(), forest, n_jobs=2)
    return timed(lambda: mab.fit(np.arange(n_rows) % n_arms, y, x))[0]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def fit_and_print(forest: BARTForest, n_rows: int, n_arms: int) -> None:
    seconds_to_fit(forest, 10, 1)  # loads the kernels
    tracemalloc.start()
    print(seconds_to_fit(forest, n_rows, n_arms), tracemalloc.get_traced_memory()[1] / 1e6, peak_megabytes())


def growth(forest: str, small: tuple[int, int], large: tuple[int, int]) -> None:
    """Sizes are (rows, arms). Memory grows as allocated: imports hide a small fit's resident part."""
    results = []
    for size in (small, large):
        printed = in_new_process(f"from scaling import *; fit_and_print({forest}, *{size})")
        seconds, allocated, peak = map(float, printed.split())
        results.append((seconds, allocated))
        print(f"{forest}, {size[0]:,} rows, {size[1]:,} arms: {seconds:.1f} s, peak {peak:,.0f} MB resident")
    print("  time {:.1f} x, allocated memory {:.1f} x".format(*np.divide(results[1], results[0])), flush=True)


if __name__ == "__main__":
    two_cores()
    cost_of_weights()
    for preset in ("BARTForest.paper()", "BARTForest.tuned()"):
        growth(preset, (100_000, 3), (1_000_000, 3))
    growth("BARTForest.tuned()", (5000, 100), (50_000, 1000))
