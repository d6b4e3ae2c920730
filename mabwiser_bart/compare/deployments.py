"""Four simulated problems with the troubles of real deployments. They are not in the paper."""

import numpy as np
from scipy.special import expit, logit

from mabwiser_bart.compare.problem import simulated
from mabwiser_bart.compare.synthetic import Rewards, friedman1


def _rare_clicks(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    """Three messages with click rates of about 1 to 7%; two of them suit a segment each."""
    lift = np.column_stack([np.full(len(x), 0.4), 1.4 * (x[:, 1] > 0.6) - 0.3, 1.8 * x[:, 2] * x[:, 3] - 0.3])
    expected = expit(logit(0.015) + 0.8 * (x[:, :1] - 0.5) + lift)
    return expected, rng.binomial(1, expected).astype(float)


def _long_tailed_revenue(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    """Four prices. Most visitors buy nothing, and a buyer's quantity is log-normal with mean 1."""
    prices = np.array([5.0, 10.0, 20.0, 40.0])
    willing_to_pay = 5 * np.exp(1.5 * x[:, :1] + 0.8 * (x[:, 1:2] > 0.7))
    buys = 0.6 * expit(4 * np.log(willing_to_pay / prices))
    spread = 1.25
    quantity = rng.lognormal(-(spread**2) / 2, spread, buys.shape)
    return prices * buys, prices * rng.binomial(1, buys) * quantity


def _similar_arms(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    """Twenty arms share one large surface, and differ by a small offset and two small tastes."""
    tastes = np.column_stack([np.ones(len(x)), np.sign(x[:, 5] - 0.5), np.cos(np.pi * x[:, 6])])
    expected = friedman1(x)[:, None] / 5 + tastes @ rng.normal(0, 0.15, (3, 20))
    return expected, rng.normal(expected, 0.5)


def _risky_region(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    """The third arm is the worst, except on 4% of contexts, where it pays ten times the others."""
    jackpot = (x[:, 0] > 0.8) & (x[:, 1] > 0.8)
    expected = np.column_stack([0.75 + 0.5 * x[:, 2], 0.75 + 0.5 * x[:, 3], np.where(jackpot, 10.0, 0.5)])
    return expected, rng.normal(expected, 1.0)


DEPLOYMENTS = (
    simulated("rare-clicks", 8, _rare_clicks),
    simulated("long-tailed-revenue", 6, _long_tailed_revenue),
    simulated("similar-arms", 8, _similar_arms),
    simulated("risky-region", 6, _risky_region),
)
