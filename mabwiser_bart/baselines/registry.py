"""Every policy by its name, the settings that a pilot chooses from, and the arms' features in a study."""

import hashlib
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bandit.learning.arms import features_of_arms
from mabwiser_bart.baselines.ensembles import RFTS, XGBoostTS
from mabwiser_bart.baselines.linear import LinTS, LinUCB
from mabwiser_bart.baselines.neighborhoods import KNearest, TreeBandit
from mabwiser_bart.baselines.neural import NeuralTS
from mabwiser_bart.baselines.no_context import NoContext
from mabwiser_bart.baselines.rival import Rival
from mabwiser_bart.baselines.squarecb import SquareCB
from mabwiser_bart.display.names import POLICY_NAMES
from mabwiser_bart.errors import InputError

_RIVALS: dict[str, Callable[..., Rival]] = {
    "linucb": LinUCB,
    "lints": LinTS,
    "xgboostts": XGBoostTS,
    "rfts": RFTS,
    "neuralts": NeuralTS,
    "knearest": KNearest,
    "treebandit": TreeBandit,
    "no-context": NoContext,
    "squarecb": SquareCB,
}


def make_policy(
    name: str, arms: Sequence[Hashable], seed: int = 0, n_jobs: int = 1, **settings: object
) -> Any:
    """Build a policy that has MABWiser's ``fit``, ``partial_fit``, ``predict`` and ``predict_expectations``.

    Each takes frames or arrays with strings and missing values, and decides before it has seen any data.

    Parameters
    ----------
    name : str
        One of ``POLICY_NAMES``.
    arms : sequence
        The arms.
    seed : int
        Seed of its decisions.
    n_jobs : int
        Cores for the refreshes of BFTS. The baselines use one.
    **settings
        Arguments of ``BARTForest`` for ``bfts`` and ``bfts-tuned``, or the baseline's own.
    """
    check_name(name)
    if name in _RIVALS:
        return _RIVALS[name](arms, int(seed), **settings)
    forest = forest_of(name, **settings)
    return MAB(list(arms), LearningPolicy.ThompsonSampling(), forest, seed=int(seed), n_jobs=n_jobs)


def forest_of(name: str, **settings: Any) -> BARTForest | None:
    """None for a baseline."""
    if name in _RIVALS:
        return None
    return BARTForest.paper(**settings) if name == "bfts" else BARTForest.tuned(**settings)


def pilot_grid(name: str, binary_rewards: bool = False) -> list[dict[str, Any]]:
    """The settings to try in a pilot run; ``[{}]`` for a policy that is not tuned.

    Parameters
    ----------
    name : str
        One of ``POLICY_NAMES``.
    binary_rewards : bool
        Whether all rewards are 0 or 1, which lets KNearest and TreeBandit use Thompson sampling.
    """
    check_name(name)
    local_alphas = [None, 1.0, 0.1] if binary_rewards else [10.0, 1.0, 0.1]
    grids: dict[str, dict[str, list[Any]]] = {
        "linucb": {"alpha": [3.0, 1.0, 0.1, 0.01]},
        "lints": {"alpha": [1.0, 0.3, 0.1, 0.01]},
        "neuralts": {"l2_lambda": [1.0, 0.1, 0.01, 0.001], "nu": [1.0, 0.1, 0.01, 0.001, 0.0001, 0.00001]},
        "knearest": {"k": [10, 30, 100], "alpha": local_alphas},
        "treebandit": {"min_samples_leaf": [2, 5, 20], "alpha": local_alphas},
        "no-context": {"alpha": [1.0, 0.5, 0.25]},
        "squarecb": {"gamma_scale": [3.0, 30.0, 1000.0], "learning_rate": [0.003, 0.1, 0.5]},
    }
    return list(ParameterGrid(grids.get(name, {})))


def check_name(name: str) -> None:
    if name not in POLICY_NAMES:
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICY_NAMES)}")


class StudyFeatures(NamedTuple):
    table: Any  # as `MAB` takes it
    digest: str  # changes with whatever a policy sees of the table

    @classmethod
    def of(cls, given: Any, arms: Sequence[Hashable]) -> "StudyFeatures":
        table = _under_arms(given, arms)
        schema, values = features_of_arms(table, arms)
        described = repr((schema.labels, schema.kinds, np.asarray(values).tolist()))
        return cls(table, hashlib.sha256(described.encode()).hexdigest()[:16])

    def given_to(self, mab: MAB) -> MAB:
        """A new bandit with the settings of this one."""
        policies = mab.learning_policy, mab.neighborhood_policy
        return MAB(list(mab.arms), *policies, mab.seed, mab.n_jobs, arm_features=self.table)


def can_use_features(policy: Any) -> bool:
    """For a bandit, or for a forest's settings."""
    forest = getattr(policy, "neighborhood_policy", policy)
    return isinstance(forest, BARTForest) and forest.encoding == "shared"


def names_using_features(names: Sequence[str]) -> list[str]:
    return [name for name in names if can_use_features(forest_of(name))]


def warn_of_no_users() -> None:
    warnings.warn("none of the policies uses the arms' features; add bfts-tuned, which does", stacklevel=3)


def _under_arms(given: Any, arms: Sequence[Hashable]) -> Any:
    """A table's classes become text, so the label 7 also stands for the arm '7'."""
    if not isinstance(given, pd.DataFrame | Mapping):
        return given
    labels = given.index.tolist() if isinstance(given, pd.DataFrame) else list(given)
    present = set(labels)
    lacking = {str(arm): arm for arm in arms if arm not in present}
    labels = [lacking.get(str(label), label) for label in labels]
    if isinstance(given, pd.DataFrame):
        return given.set_axis(pd.Index(labels, dtype=object, tupleize_cols=False))
    return dict(zip(labels, given.values(), strict=True))
