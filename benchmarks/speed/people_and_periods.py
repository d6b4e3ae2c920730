"""What people and periods cost, as ratios of processor time within one run.

python -m benchmarks.speed.people_and_periods [--rows 200000]
"""

import argparse
import time

import numpy as np
import pandas as pd

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bart.posterior.convergence import r_hat


def seconds(work, n_times=1):
    started = time.process_time()
    for _ in range(n_times):
        work()
    return (time.process_time() - started) / n_times


def measure(n_rows):
    """Half as many people as rows, over 100 periods."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((n_rows, 10))).add_prefix("x")
    person, period = rng.permutation(n_rows) // 2, np.arange(n_rows) * 100 // n_rows
    arms = rng.integers(3, size=n_rows)
    levels = rng.normal(0, 0.5, n_rows)[person] + rng.normal(0, 0.05, 100).cumsum()[period]
    rewards = rng.normal(levels + np.sin(3 * table["x0"]) + 0.3 * (arms - 1) * (table["x1"] - 0.5))
    declared = table.assign(person=person, period=period)
    cases = {"without": (table, {}), "with": (declared, {"user": "person", "period": "period"})}
    bandits, figures = {}, {}
    for name, (contexts, settings) in cases.items():
        mab = bandits[name] = MAB([0, 1, 2], LearningPolicy.ThompsonSampling(), BARTForest.tuned(**settings))
        mab.fit(arms[:100], rewards[:100], contexts[:100])  # loads the kernels
        fit = seconds(lambda: mab.fit(arms, rewards, contexts))  # noqa: B023
        gaps = np.diff(mab.posterior(contexts[-200:]).draws, axis=2)
        by_chain = gaps.reshape(len(gaps), -1).T.reshape(-1, 8, len(gaps) // 8)
        figures[name] = {"fit, s": fit, "R-hat of gaps": np.median(r_hat(by_chain)), "decide, µs": np.inf}
    for _ in range(10):
        for name, mab in bandits.items():
            row = cases[name][0][-1:].to_dict("records")[0]
            taken = 1e6 * seconds(lambda: mab.decide(row), 300)  # noqa: B023
            figures[name]["decide, µs"] = min(figures[name]["decide, µs"], taken)
    return pd.DataFrame(figures).eval("ratio = `with` / without")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=200_000)
    print(measure(parser.parse_args().rows).round(2).to_string())
