"""One-row calls beside MABWiser's LinTS, and the start of a new process beside importing MABWiser."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import friedman, in_new_process, medians, timed

from mabwiser_bart import MAB, BARTForest, LearningPolicy

ARMS, FEATURES, BURST = ["a", "b", "c"], 20, 30
PRESETS = {"BARTForest()": BARTForest, "tuned()": BARTForest.tuned}


def fitted(n_rows: int, forest: BARTForest | None) -> MAB:
    """LinTS if there is no forest."""
    x, _, y = friedman(n_rows, FEATURES, 0)
    policy = LearningPolicy.ThompsonSampling() if forest else LearningPolicy.LinTS()
    mab = MAB(ARMS, policy, forest, n_jobs=-1 if forest else 1)
    mab.fit(np.resize(ARMS, n_rows), y, pd.DataFrame(x).add_prefix("x"))
    return mab


def burst(call: Callable[[], object]) -> None:
    for _ in range(BURST):
        call()


def one_row_calls(n_rows: int) -> None:
    # Past 100,000 rows a shorter burn-in saves minutes; the draws to serve from are as many.
    shorter = {"n_burn": 100} if n_rows > 100_000 else {}
    mabs = {name: fitted(n_rows, preset(refresh="manual", **shorter)) for name, preset in PRESETS.items()}
    lints, row = fitted(n_rows, None), friedman(1, FEATURES, 1)[0]
    for form, context in {"array": row, "frame": pd.DataFrame(row).add_prefix("x")}.items():
        for call, arguments in {"predict": (), "partial_fit": (["a"], [1.0]), "decide": ()}.items():
            calls = {"LinTS": partial(getattr(lints, call.replace("decide", "predict")), *arguments, context)}
            calls |= {name: partial(getattr(mab, call), *arguments, context) for name, mab in mabs.items()}
            bursts = medians({name: partial(burst, one) for name, one in calls.items()}, 15)
            seconds = {name: took / BURST for name, took in bursts.items()}
            shown = [
                f"{name} {1e6 * took:,.0f} us ({took / seconds['LinTS']:.2f} x)"
                for name, took in seconds.items()
            ]
            print(f"{n_rows:>9,} rows, {form}, {call:<11}", ", ".join(shown), flush=True)


def start_of_a_process(folder: Path) -> None:
    calls = {"import MABWiser": partial(in_new_process, "from mabwiser.mab import MAB")}
    for name, preset in PRESETS.items():
        fitted(10_000, preset()).save(path := folder / name)
        code = f"from mabwiser_bart import MAB; mab = MAB.load({str(path)!r})"
        code += f"; mab.predict([[0.5] * {FEATURES}])"
        calls[name] = partial(in_new_process, code)
    seconds = medians(calls, 5)
    for name, took in seconds.items():
        print(f"new process, {name}: {took:.2f} s ({took / seconds['import MABWiser']:.2f} x)")
    for label, call in {"first decision": "", "first decision and a refresh": "; mab.refresh()"}.items():
        with tempfile.TemporaryDirectory() as cache:
            took = timed(partial(in_new_process, code + call, NUMBA_CACHE_DIR=cache))[0]
        print(f"new process with an empty cache, {label}: {took:.1f} s")


if __name__ == "__main__":
    one_row_calls(1000)
    one_row_calls(1_000_000)
    with tempfile.TemporaryDirectory() as name:
        start_of_a_process(Path(name))
