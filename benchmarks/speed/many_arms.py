"""What arms cost: fitting, memory, one decision beside MABWiser's LinTS, and a mask. One core."""

from functools import partial

import numpy as np
import pandas as pd
from measuring import friedman, in_new_process, medians, timed, use_one_core

from mabwiser_bart import MAB, BARTForest, LearningPolicy

ROWS, ROW = 20_000, friedman(1, 10, 1)[0]


def fitted(n_arms: int, n_rows: int = ROWS, with_features: bool = True) -> tuple[float, MAB]:
    rng, arms, (x, _, y) = np.random.default_rng(0), np.arange(n_rows) % n_arms, friedman(n_rows, 10, 0)
    features = pd.DataFrame(rng.random((n_arms, 4))).assign(genre=rng.choice(list("abcdef"), n_arms))
    y += 3 * (x[:, 5] > 0.5) * (features["genre"].to_numpy()[arms] == "a") + 2 * features[0].to_numpy()[arms]
    policies = LearningPolicy.ThompsonSampling(), BARTForest.tuned()
    mab = MAB(list(range(n_arms)), *policies, arm_features=features if with_features else None)
    return timed(partial(mab.fit, arms, y, x))[0], mab


def main() -> None:
    use_one_core()
    fitted(20, 200)[1].decide(ROW)  # compiles
    seconds, mabs = {}, {}
    for n_arms in (10, 50, 1000, 5000):
        seconds[n_arms], mabs[n_arms] = fitted(n_arms)
        print(f"fit, {n_arms:,} arms: {seconds[n_arms]:.1f} s ({seconds[n_arms] / seconds[10]:.2f} x)")
    print(f"fit, 1,000 arms of five rows, no features: {fitted(1000, 5000, False)[0]:.1f} s")
    code = "from many_arms import *; from scaling import peak_megabytes"
    code += "; seconds, mab = fitted(10_000); mab.decide(ROW); print(seconds, peak_megabytes())"
    print("fit, 10,000 arms: {:.1f} s, peak {:,.0f} MB".format(*map(float, in_new_process(code).split())))
    lints, (x, _, y) = MAB(list(range(1000)), LearningPolicy.LinTS()), friedman(ROWS, 10, 0)
    lints.fit(np.arange(ROWS) % 1000, y, x)
    calls = {
        "LinTS, 1,000 arms": partial(lints.predict, ROW),
        "decide, 1,000 arms": partial(mabs[1000].decide, ROW),
        "decide, 50 arms": partial(mabs[50].decide, ROW),
        "decide, 50 of 5,000 arms": partial(mabs[5000].decide, ROW, list(range(0, 5000, 100))),
    }
    for name, took in medians(calls, 101).items():
        print(f"{name}: {1000 * took:.2f} ms")


if __name__ == "__main__":
    main()
