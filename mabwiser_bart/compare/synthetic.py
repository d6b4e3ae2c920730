"""The paper's eight synthetic problems. Contexts are uniform on the unit cube."""

from collections.abc import Callable

import numpy as np

from mabwiser_bart.bart.model.prior_function import draw_prior_function
from mabwiser_bart.compare.problem import RewardFunction, simulated

Surface = Callable[[np.ndarray], np.ndarray]
Rewards = tuple[np.ndarray, np.ndarray]


def friedman1(x: np.ndarray) -> np.ndarray:
    return 10 * _wave(x) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def _friedman2(x: np.ndarray) -> np.ndarray:
    return np.hypot(100 * x[:, 0], _reactance(x)) / 125


def _friedman3(x: np.ndarray) -> np.ndarray:
    return np.arctan2(_reactance(x), 100 * x[:, 0]) / 0.1


def _wave(x: np.ndarray) -> np.ndarray:
    return np.sin(np.pi * x[:, 0] * x[:, 1])


def _reactance(x: np.ndarray) -> np.ndarray:
    frequency = 40 * np.pi + 520 * np.pi * x[:, 1]
    return frequency * x[:, 2] - 1 / (frequency * (1 + 10 * x[:, 3]))


def _shared(surface: Surface, unequal_noise: bool = False) -> RewardFunction:
    """The second arm is the first plus a wave that is never negative, so it is the best everywhere."""

    def draw_rewards(rng: np.random.Generator, x: np.ndarray) -> Rewards:
        expected = np.column_stack([surface(x), surface(x) + 5 * _wave(x)])
        noise = np.sqrt(10 ** rng.uniform(-1, 1, 2)) if unequal_noise else 1.0
        return expected, rng.normal(expected, noise)

    return draw_rewards


def _disjoint(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    expected = np.column_stack([friedman1(x), friedman1(x[:, ::-1])])
    return expected, rng.normal(expected, 1.0)


def _linear(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    expected = x @ rng.standard_normal((x.shape[1], 3))
    return expected, rng.normal(expected, 1.0)


def _synbart(rng: np.random.Generator, x: np.ndarray) -> Rewards:
    expected = np.column_stack(
        [draw_prior_function(x, seed) for seed in rng.integers(2**31, size=3).tolist()]
    )
    return expected, rng.normal(expected, 0.1)


SYNTHETIC = (
    simulated("friedman", 5, _shared(friedman1)),
    simulated("friedman2", 5, _shared(_friedman2)),
    simulated("friedman3", 5, _shared(_friedman3)),
    simulated("friedman-sparse", 20, _shared(friedman1)),
    simulated("friedman-sparse-disjoint", 20, _disjoint),
    simulated("friedman-heteroscedastic", 5, _shared(friedman1, unequal_noise=True)),
    simulated("linear", 10, _linear),
    simulated("synbart", 4, _synbart),
)
