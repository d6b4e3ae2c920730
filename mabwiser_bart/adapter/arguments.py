"""The types of public arguments, and MABWiser's arguments in the bandit's terms."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias
from uuid import UUID

import numpy as np
import pandas as pd
from mabwiser import mab as stock
from mabwiser.mab import LearningPolicy, NeighborhoodPolicy

from .. import checks
from ..bandit.bandit import Bandit
from ..bandit.learning.learner import Learner
from ..bandit.rules.by_name import GREEDY, THOMPSON, UCB, Strategy
from ..errors import InputError


class Frame(Protocol):
    """A data frame or a series, of pandas or of polars."""

    def to_numpy(self) -> np.ndarray: ...


Arms: TypeAlias = Sequence[Hashable] | np.ndarray | Frame
Numbers: TypeAlias = Sequence[float] | np.ndarray | Frame
Contexts: TypeAlias = Sequence[object] | Mapping[str, object] | np.ndarray | Frame
AllowedArms: TypeAlias = Collection[Hashable] | Sequence[Sequence[bool]] | np.ndarray | Frame
Keys: TypeAlias = str | int | UUID | Sequence[str | int | UUID] | np.ndarray | Frame
Features: TypeAlias = Mapping[str, object] | pd.Series
FeaturesOfArms: TypeAlias = Mapping[Hashable, Features] | pd.DataFrame


AnyLearningPolicy: TypeAlias = (
    LearningPolicy.ThompsonSampling
    | LearningPolicy.EpsilonGreedy
    | LearningPolicy.UCB1
    | LearningPolicy.LinGreedy
    | LearningPolicy.LinTS
    | LearningPolicy.LinUCB
    | LearningPolicy.Popularity
    | LearningPolicy.Random
    | LearningPolicy.Softmax
)
AnyNeighborhoodPolicy: TypeAlias = (
    NeighborhoodPolicy.Clusters
    | NeighborhoodPolicy.KNearest
    | NeighborhoodPolicy.LSHNearest
    | NeighborhoodPolicy.Radius
    | NeighborhoodPolicy.TreeBandit
)


def strategy_of(policy: Any) -> Strategy:
    if isinstance(policy, LearningPolicy.ThompsonSampling):
        return Strategy(THOMPSON)
    if isinstance(policy, LearningPolicy.EpsilonGreedy):
        return Strategy(GREEDY, float(policy.epsilon))
    if isinstance(policy, LearningPolicy.UCB1):
        return Strategy(UCB, checks.number("alpha", policy.alpha, 0, ends="[)"))
    raise InputError(
        f"BARTForest works with the learning policies ThompsonSampling, EpsilonGreedy and UCB1, "
        f"not {policy!r}"
    )


def learning_policy_of(bandit: Bandit) -> Any:
    name, strength = bandit.strategy
    if name == THOMPSON:
        return LearningPolicy.ThompsonSampling(bandit.binarizer)
    return LearningPolicy.EpsilonGreedy(strength) if name == GREEDY else LearningPolicy.UCB1(strength)


def check_binarizer(binarizer: Any, strategy: Strategy) -> None:
    if binarizer is not None and strategy.name != THOMPSON:
        raise InputError("a binarizer needs the learning policy ThompsonSampling")
    if binarizer is not None and not callable(binarizer):
        hint = "; an arm's features go in features=" if hasattr(binarizer, "keys") else ""
        raise TypeError(f"binarizer must be a function of (arm, reward), not {binarizer!r}{hint}")


def check_arm(arm: Any) -> None:
    stock.MAB._validate_arm(arm)
    if arm != arm:
        raise InputError("an arm cannot be NaN")


def donors_of(
    learner: Learner, arm_to_features: dict[Hashable, list[float]], distance_quantile: float
) -> dict[int, int]:
    """Ask a stock bandit, in which the same arms are trained and cold, which arm warms which."""
    arm_list = learner.arm_list
    stand_in = stock.MAB(list(arm_list.arms), LearningPolicy.EpsilonGreedy())
    for arm, seen, cold in zip(arm_list.arms, learner.status["seen"], learner.cold, strict=True):
        stand_in._imp.arm_to_status[arm].update(is_trained=seen > 0, is_warm=not cold)
    stand_in.warm_start(arm_to_features, distance_quantile)
    donors = {arm: status["warm_started_by"] for arm, status in stand_in._imp.arm_to_status.items()}
    return {
        arm_list.position[arm]: arm_list.position[donor] for arm, donor in donors.items() if donor is not None
    }
