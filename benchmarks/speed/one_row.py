"""One-row calls beside MABWiser's LinTS and during a background refresh, and the start of a new process.

Name parts to run only those: calls, requests, refresh, start.
"""

import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import friedman, in_new_process, medians, timed

from mabwiser_bart import MAB, BARTForest, LearningPolicy

ARMS, FEATURES, BURST = ["a", "b", "c"], 20, 30
PRESETS = {"BARTForest()": BARTForest, "tuned()": BARTForest.tuned, "paper()": BARTForest.paper}


def fitted(n_rows: int, forest: BARTForest | None, background: bool = False) -> MAB:
    """LinTS if there is no forest."""
    x, _, y = friedman(n_rows, FEATURES, 0)
    policy = LearningPolicy.ThompsonSampling() if forest else LearningPolicy.LinTS()
    mab = MAB(ARMS, policy, forest, n_jobs=-1 if forest else 1, background=background)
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


def keys_and_dicts() -> None:
    row = friedman(1, FEATURES, 1)[0]
    as_dict = {f"x{at}": value for at, value in enumerate(row[0].tolist())}
    for name, preset in PRESETS.items():
        mab = fitted(1000, preset())
        for call in (mab.predict, mab.decide):
            calls = {
                "array": partial(call, row),
                "array and key": partial(call, row, keys=["request 1"]),
                "dict": partial(call, as_dict),
                "dict and key": partial(call, as_dict, keys=["request 1"]),
            }
            took = medians({form: partial(burst, one) for form, one in calls.items()}, 51)
            shown = [
                f"{form} {1e6 * took[form] / BURST:.0f} us ({took[form] / took['array']:.2f} x)"
                for form in took
            ]
            print(f"{name}, {call.__name__}:", ", ".join(shown), flush=True)


def latencies(call: Callable[[], object], pause: float, beside: Callable[[], object]) -> np.ndarray:
    """Microseconds per call while ``beside`` runs in a thread. Waking from the pause is not counted."""
    thread, seconds = threading.Thread(target=beside), []
    thread.start()
    while thread.is_alive():
        seconds.append(timed(call)[0])
        if pause:
            time.sleep(pause)
    return 1e6 * np.array(seconds)


def during_a_refresh() -> None:
    """Each refresh takes in 2,500 new rows, as the schedule would at this size. One core is left to serve."""
    mab, row = fitted(100_000, BARTForest.tuned(refresh="manual"), True), friedman(1, FEATURES, 1)[0]
    mab.n_jobs, (x, _, y) = 1, friedman(2500, FEATURES, 2)

    def learn() -> None:
        mab.partial_fit(np.resize(ARMS, len(y)), y, x)
        mab.refresh()

    learn()
    for label, pause in {"back to back": 0, "1 ms apart": 0.001}.items():
        measure = partial(latencies, partial(mab.decide, row), pause)
        rounds = [(measure(partial(time.sleep, 0.5)), measure(learn)) for _ in range(5)]
        idle, busy = (np.concatenate(part) for part in zip(*rounds, strict=True))
        median = np.median(idle)
        print(
            f"decide {label}: idle median {median:.0f} us, "
            f"99th percentile {np.quantile(idle, 0.99) / median:.2f} x; "
            f"during a refresh median {np.median(busy) / median:.2f} x, "
            f"99th percentile {np.quantile(busy, 0.99) / median:.2f} x, slowest {busy.max() / 1000:.1f} ms",
            flush=True,
        )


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
    parts = sys.argv[1:] or ["calls", "requests", "refresh", "start"]
    if "calls" in parts:
        one_row_calls(1000)
        one_row_calls(1_000_000)
    if "requests" in parts:
        keys_and_dicts()
    if "refresh" in parts:
        during_a_refresh()
    if "start" in parts:
        with tempfile.TemporaryDirectory() as name:
            start_of_a_process(Path(name))
