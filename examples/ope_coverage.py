"""Are the off-policy estimates unbiased, and do their intervals cover? A study on logs whose truth is known.

python examples/ope_coverage.py [--logs 300] [--shuffled 15] [--jobs -1]
"""

import argparse
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import Log, evaluate

ARMS = ["a", "b", "c"]
ROWS_A_USER = 8
SMALL_FOREST = {"n_trees": 20, "n_chains": 1, "n_burn": 50, "n_draws": 100}
LEARNERS = {"bfts": partial(make_policy, "bfts", ARMS, **SMALL_FOREST), "linucb": "linucb"}
MEMORISER = {"knearest": partial(make_policy, "knearest", ARMS, k=1, alpha=0.0)}


def simulate(seed, n_users=150, shuffle=False):
    """A log, each arm's true chance of a click at each row, and the logging policy's probabilities."""
    rng = np.random.default_rng(seed)
    users = np.repeat(np.arange(n_users), ROWS_A_USER)
    trait, mood = rng.normal(size=n_users)[users], rng.uniform(-1, 1, len(users))
    unseen_taste = rng.normal(size=(n_users, 1)) + 0.5 * rng.normal(size=(n_users, len(ARMS)))
    means = expit(np.column_stack([trait, 2 * abs(mood) - 1.5, -trait - 1]) + unseen_taste[users])
    logging = 0.1 + 0.7 * softmax(np.column_stack([trait, mood, -0.5 - mood]), axis=1)
    played = (rng.random((len(users), 1)) > logging.cumsum(axis=1)[:, :-1]).sum(axis=1)
    at_played = np.arange(len(users)), played
    rewards = rng.random(len(users)) < means[at_played]
    if shuffle:
        rng.shuffle(rewards)
    contexts = pd.DataFrame({"trait": trait, "mood": mood})
    return Log(np.array(ARMS)[played], rewards, logging[at_played], contexts, users), means, logging


def one_log(seed, learners, n_bootstrap):
    """The estimates on one log, beside what each policy truly earns on its rows."""
    log, means, logging = simulate(seed)
    result = evaluate(log, learners, n_bootstrap=n_bootstrap, seed=seed)
    played = {"logged": logging, **result.probabilities}
    played |= {f"always:{arm}": np.eye(len(ARMS))[index] for index, arm in enumerate(ARMS)}
    truth = {name: (means * np.asarray(table)).sum(axis=1).mean() for name, table in played.items()}
    return result.summary.assign(on_this_log=pd.Series(truth))


def coverage(n_logs, learners=LEARNERS, n_bootstrap=1000, n_jobs=None):
    """Bias, and how often an interval holds the true value on its own log, and the mean over all logs."""
    tasks = (joblib.delayed(one_log)(seed, learners, n_bootstrap) for seed in range(n_logs))
    table = {}
    for policy, runs in pd.concat(joblib.Parallel(n_jobs)(tasks)).groupby("policy", sort=False):
        own, overall = runs["on_this_log"], runs["on_this_log"].mean()
        for name in ("snips", "dr"):
            low, high, errors = runs[f"{name}_low"], runs[f"{name}_high"], runs[name] - own
            table[policy, name] = {
                "truth": overall,
                "bias": errors.mean(),
                "bias_error": errors.sem(),
                "covers_mean": ((low <= overall) & (overall <= high)).mean(),
                "covers_own": ((low <= own) & (own <= high)).mean(),
            }
    return pd.DataFrame(table).T


def false_gain(seed, learners, **settings):
    """The gain over the logged policy on a log with shuffled rewards, where there is none to be had."""
    log, _, _ = simulate(seed, shuffle=True)
    return evaluate(log, learners, seed=seed, **settings).gaps().loc[list(learners)]


def false_gains(n_logs, learners=LEARNERS | MEMORISER, n_replays_of_resamples=3, n_jobs=None):
    """Mean false gain and its standard error, by what is resampled."""
    ways = {"scores": {}, "log": {"resample": "log", "n_bootstrap": n_replays_of_resamples}}
    table = {}
    for way, settings in ways.items():
        tasks = (joblib.delayed(false_gain)(seed, learners, **settings) for seed in range(n_logs))
        table[way] = pd.concat(joblib.Parallel(n_jobs)(tasks)).groupby("policy")["snips"].agg(["mean", "sem"])
    return pd.concat(table, axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=300, help="logs for bias and coverage")
    parser.add_argument("--shuffled", type=int, default=15, help="logs with shuffled rewards")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    print(coverage(args.logs, n_jobs=args.jobs).round(4).to_string(), end="\n\n", flush=True)
    print(false_gains(args.shuffled, n_jobs=args.jobs).round(4).to_string())
