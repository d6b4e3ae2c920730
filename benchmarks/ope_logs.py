"""Simulated logs of the kinds that deployments write, each with the truth about it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import Log

ARMS = ["a", "b", "c"]
SMALL_FOREST = {"n_trees": 8, "n_chains": 1, "n_burn": 20, "n_draws": 30}


class Simulated(NamedTuple):
    log: Log
    means: np.ndarray  # (row, arm): the expected reward given the context, over all users who could have it
    logging: np.ndarray  # (row, arm): the logger's probabilities
    arm_values: np.ndarray  # (arm,): over all contexts


def rates(x, has_effect):
    """Of shape (row, arm), from 0.1 to 0.6. Without an effect, only the context matters."""
    return 0.35 + 0.25 * np.column_stack([x, 2 * abs(x) - 1, -0.5 * x - 0.4] if has_effect else [x] * 3)


def simulate(rng, has_effect, sizes, logger, *, scale=1.0, keeps_arm=False, amounts=None, say_offers=False):
    """Users with `sizes` rows each, in mixed order. Each has a habit that the context does not show."""
    users = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = rng.uniform(-1, 1, len(sizes))[users] if keeps_arm else rng.uniform(-1, 1, len(users))
    contexts = pd.DataFrame({"x": x, "trait": rng.random(len(sizes))[users]})
    habit = 1 / 0.6 * rng.beta(1.2, 0.8, len(sizes))[users]  # averages 1
    means, logging = scale * rates(x, has_effect), logger(x)
    draws = rng.random(len(sizes))[users] if keeps_arm else rng.random(len(users))
    played = (draws[:, None] > logging.cumsum(axis=1)[:, :-1]).sum(axis=1)
    at_played = np.arange(len(users)), played
    rewards = 1.0 * (rng.random(len(users)) < habit * means[at_played])
    if amounts:
        rewards *= rng.lognormal(-(amounts**2) / 2, amounts, len(users))  # averages 1
    allowed = logging > 0 if say_offers else None
    log = Log(np.array(ARMS)[played], rewards, logging[at_played], contexts, users, ARMS, allowed=allowed)
    return Simulated(log, means, logging, scale * _arm_values(has_effect))


def uniform(x):
    return np.full((len(x), 3), 1 / 3)


def leaning(x, floor, steepness):
    return floor + (1 - 3 * floor) * softmax(steepness * np.column_stack([-x, x, 0 * x]), axis=1)


def without_a(x, above):
    """Arm a is never played where it is best."""
    return np.where(x[:, None] > above, [0, 0.5, 0.5], 1 / 3)


def clean(rng, has_effect):
    return simulate(rng, has_effect, np.full(150, 8), partial(leaning, floor=0.1, steepness=1.5))


def one_arm_per_user(rng, has_effect):
    return simulate(rng, has_effect, rng.geometric(1 / 6, 200), uniform, keeps_arm=True)


def rare_clicks(rng, has_effect):
    return simulate(rng, has_effect, np.full(1500, 4), uniform, scale=0.005 / 0.35)


def long_tail(rng, has_effect):
    return simulate(rng, has_effect, np.full(500, 4), uniform, scale=0.02 / 0.35, amounts=1.5)


def no_support(rng, has_effect):
    """On 5% to 50% of the rows. Half of these logs say what was on offer."""
    logger = partial(without_a, above=rng.uniform(0, 0.9))
    return simulate(rng, has_effect, np.full(400, 3), logger, say_offers=rng.random() < 0.5)


def skewed(rng, has_effect):
    return simulate(rng, has_effect, np.full(500, 4), partial(leaning, floor=0.04, steepness=5))


def adaptive(rng, has_effect, floor, n_rows=1200, batch=100):
    """The log of a small BFTS that learns as it goes."""
    bandit = make_policy("bfts", ARMS, rng.integers(2**31), min_probability=floor, **SMALL_FOREST)
    contexts = pd.DataFrame({"x": rng.uniform(-1, 1, n_rows), "trait": rng.random(n_rows)})
    means = rates(contexts["x"].to_numpy(), has_effect)
    logging, played, rewards = np.empty((n_rows, 3)), np.empty(n_rows, int), np.empty(n_rows)
    for rows in np.arange(n_rows).reshape(-1, batch):
        logging[rows] = bandit.predict_proba(contexts.iloc[rows])
        played[rows] = (rng.random((batch, 1)) > logging[rows].cumsum(axis=1)[:, :-1]).sum(axis=1)
        rewards[rows] = rng.random(batch) < means[rows, played[rows]]
        bandit.partial_fit(np.array(ARMS)[played[rows]], rewards[rows], contexts.iloc[rows])
    chances = np.minimum(logging[np.arange(n_rows), played], 1)
    log = Log(np.array(ARMS)[played], rewards, chances, contexts, arms=ARMS)
    return Simulated(log, means, logging, _arm_values(has_effect))


def _arm_values(has_effect):
    return rates(np.linspace(-1, 1, 20_001), has_effect).mean(axis=0)


KINDS = {
    "clean": clean,
    "one arm per user": one_arm_per_user,
    "rare clicks": rare_clicks,
    "long tail": long_tail,
    "no support": no_support,
    "skewed logger": skewed,
    "adaptive, floor": partial(adaptive, floor=0.05),
    "adaptive, no floor": partial(adaptive, floor=0.0),
}
