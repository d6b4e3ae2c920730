"""`tuned().fit` beside XGBoost on large logs of clicks, on one core: python large_logs.py [ROWS ...]"""

import sys

import numpy as np
from measuring import timed, use_one_core
from scipy.special import expit
from xgboost import XGBClassifier

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bart.posterior.convergence import effective_draws

N_ARMS, N_COLUMNS, N_PROBES = 3, 20, 2000


def rates(x):
    """(row, arm), about 8%. Eight columns matter, through a curve, steps and products."""
    base = -2.9 + np.sin(np.pi * x[:, 0] * x[:, 1]) + 2 * (x[:, 2] - 0.5) ** 2 - 0.6 * x[:, 3]
    lifts = [0.1 + 0 * base, 0.7 * (x[:, 4] > 0.6) * (x[:, 5] < 0.7) - 0.1, x[:, 6] * x[:, 7] - 0.15]
    return expit(base[:, None] + np.column_stack(lifts))


def clicks(n_rows, rng):
    x, arms = rng.random((n_rows, N_COLUMNS)), rng.integers(N_ARMS, size=n_rows)
    return arms, rng.binomial(1, rates(x)[np.arange(n_rows), arms]).astype(float), x


def boosted(arms, rewards, x, probes):
    """Seconds, and the (probe, arm) rates. A tenth of the rows tells it when to stop."""
    table, split = np.column_stack([np.eye(N_ARMS)[arms], x]), len(x) // 10
    model = XGBClassifier(
        n_estimators=2000, max_depth=4, learning_rate=0.1, early_stopping_rounds=20, n_jobs=1
    )
    held_out = [(table[:split], rewards[:split])]
    seconds = timed(lambda: model.fit(table[split:], rewards[split:], eval_set=held_out, verbose=False))[0]
    by_arm = (np.column_stack([np.tile(arm, (len(probes), 1)), probes]) for arm in np.eye(N_ARMS))
    return seconds, np.column_stack([model.predict_proba(rows)[:, 1] for rows in by_arm])


def report(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    log, probes = clicks(n_rows, rng), rng.random((N_PROBES, N_COLUMNS))
    mab = MAB(list(range(N_ARMS)), LearningPolicy.ThompsonSampling(), BARTForest.tuned(refresh="manual"))
    truth = rates(probes)
    mab.fit(*clicks(100, rng))  # loads the kernels
    seconds, posterior = timed(lambda: mab.fit(*log))[0], mab.posterior(probes)
    their_seconds, their_rates = boosted(*log, probes)
    error, their_error = (
        np.sqrt(np.mean((each - truth) ** 2)) for each in (posterior.mean().values, their_rates)
    )
    low, high = (end.to_numpy() for end in posterior.interval())
    by_chain = posterior.draws[:, :200, 0].T.reshape(200, mab.neighborhood_policy.n_chains, -1)
    more = clicks(n_rows // 100, rng)
    refresh = timed(lambda: (mab.partial_fit(*more), mab.refresh()))[0]
    print(
        f"{n_rows:,} rows: {seconds:.1f} s, {seconds / their_seconds:.1f} x XGBoost's {their_seconds:.1f} s; "
        f"error {error:.4f}, {error / their_error:.2f} x; "
        f"coverage {np.mean((low <= truth) & (truth <= high)):.3f}; "
        f"{np.median(effective_draws(by_chain)) / seconds:.1f} effective draws a second; "
        f"refresh {refresh:.2f} s",
        flush=True,
    )


if __name__ == "__main__":
    use_one_core()
    for size in map(int, sys.argv[1:] or (100_000, 1_000_000)):
        report(size)
