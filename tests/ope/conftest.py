from functools import partial

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import Log

ARMS = ["a", "b", "c"]
small_bfts = partial(make_policy, "bfts", ARMS, n_trees=10, n_chains=1, n_burn=20, n_draws=30)


def simulated_log(n_rows=900, seed=0):
    """Arm a pays where x is low and arm b where it is high; a random policy earns 0.33, the best 0.8."""
    rng = np.random.default_rng(seed)
    x = rng.random(n_rows)
    chances = np.array([0.5, 0.3, 0.2])
    played = rng.choice(3, n_rows, p=chances)
    rewards = rng.random(n_rows) < np.where(played == (x > 0.5), 0.8, 0.1)
    contexts = pd.DataFrame({"x": x, "noise": rng.random(n_rows)})
    return Log(np.array(ARMS)[played], rewards, chances[played], contexts, np.arange(n_rows) // 5)


def changed(log, **parts):
    """A log with some of its parts replaced."""
    own = {
        "actions": np.array(log.arms, dtype=object)[log.arm_indices],
        "rewards": log.rewards,
        "propensities": log.propensities,
        "contexts": log.contexts,
        "clusters": log.cluster_indices,
    }
    return Log(**own | parts)


@pytest.fixture(scope="session")
def log():
    return simulated_log()


@pytest.fixture(scope="session")
def trial_file(tmp_path_factory):
    """An invented table with the Drink Less trial's columns and counts."""
    rng = np.random.default_rng(0)
    counts = {"X": (3146, 384), "Y": (3112, 407), "Z": (4212, 153)}
    pairs = [(arm, int(row < opens)) for arm, (rows, opens) in counts.items() for row in range(rows)]
    table = pd.DataFrame(pairs, columns=["subversion", "primary_outcome"]).sample(frac=1, random_state=0)
    table["ID"] = np.repeat([f"{number}e10" for number in rng.permutation(349)], 30)
    table["days_since_download"] = np.tile(np.arange(30, 0, -1), 349)
    table["prob_B"] = np.where(table["subversion"] == "Z", 0.4, 0.3)
    for name in ("age", "AUDIT_score", "gender", "employment_type"):
        table[name] = np.repeat(rng.integers(3, size=349), 30)
    for name in ("before_8pm", "after_9pm_day_before", "habituation", "already_engaged"):
        table[name] = rng.integers(2, size=len(table))
    table = table.assign(message="hello", treatment=1, outcome_24hour=0, prob_A=0.6)
    path = tmp_path_factory.mktemp("trial") / "trial.csv"
    table.to_csv(path, index=False)
    return path
