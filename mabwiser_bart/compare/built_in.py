"""The built-in problems: the paper's simulations, four with the troubles of real use, and public tables.

Simulated contexts are uniform on the unit cube.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn import datasets

from mabwiser_bart.bart.model.prior_function import draw_prior_function
from mabwiser_bart.compare.problem import Problem, RewardFunction, simulated
from mabwiser_bart.display.names import PROBLEM_NAMES
from mabwiser_bart.errors import InputError
from mabwiser_bart.files.data_folder import DATA_VARIABLE, in_data_folder

Surface = Callable[[np.ndarray], np.ndarray]
Rewards = tuple[np.ndarray, np.ndarray]
OPENML: dict[str, dict[str, Any]] = {
    "adult": {"name": "adult", "version": 2},
    "magic": {"name": "MagicTelescope", "version": 1},
    "mushroom": {"name": "mushroom", "version": 1},
    "shuttle": {"name": "shuttle", "version": 1},
    "covertype": {"name": "covertype", "version": 3},
    "eeg-eye-state": {"data_id": 1471},
    "gas-drift": {"data_id": 1476},
    "mnist": {"name": "mnist_784", "version": 1},
    "page-blocks": {"name": "page-blocks", "version": 1},
}
BUNDLED = {"breast-cancer": datasets.load_breast_cancer, "digits": datasets.load_digits}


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
_SIMULATED = {problem.name: problem for problem in (*SYNTHETIC, *DEPLOYMENTS)}


def load_table(name: str) -> Problem:
    if name in BUNDLED:
        return Problem.from_table(BUNDLED[name](as_frame=True).frame, "target", name)
    file_name = f"{name.replace('-', '_')}.csv.gz"
    if path := in_data_folder(file_name):
        return Problem.from_table(pd.read_csv(path), "class", name)
    try:
        fetched = datasets.fetch_openml(**OPENML[name], as_frame=True)
    except (OSError, ValueError) as error:
        raise OSError(
            f"cannot fetch {name} from OpenML ({error}); to work offline, set {DATA_VARIABLE} to a folder "
            f"that holds {file_name}, with the label in a column named class"
        ) from error
    # Magic is sorted by class, so its row number would give the label away.
    table = fetched.frame.drop(columns="ID", errors="ignore")
    return Problem.from_table(table, fetched.target.name, name)


def canonical_name(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def load_problem(name: str) -> Problem:
    """A built-in problem.

    An OpenML table is read from the folder that ``MABWISER_BART_DATA`` names if it is there, and is otherwise
    fetched, and cached, by scikit-learn.

    Parameters
    ----------
    name : str
        One of ``PROBLEM_NAMES``.
    """
    known = canonical_name(name)
    if known not in PROBLEM_NAMES:
        raise InputError(f"there is no problem {name!r}; choose from {', '.join(PROBLEM_NAMES)}")
    return _SIMULATED.get(known) or load_table(known)
