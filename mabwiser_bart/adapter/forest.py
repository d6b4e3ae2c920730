"""A `MAB` whose neighborhood policy is `BARTForest`."""

from typing import Any

import numpy as np
from mabwiser.mab import MAB

from ..bandit.bandit import Bandit
from ..bandit.deciding import choice
from ..bandit.deciding.constrained.allocation import allocate, choose_within
from ..bandit.deciding.constraints import checked_constraints
from ..bandit.explaining.diagnostics import summary
from ..bandit.inputs import Binarizer, GivenRows
from ..bandit.settings import BARTForest
from ..bart.sampler.parallel import Workers
from ..storage.snapshot import snapshot
from .arguments import check_arm, check_binarizer, donors_of, learning_policy_of

_REBUILT_ON_LOADING = ("_implementation", "_imp", "_rng", "arms", "seed", "is_contextual", "_is_initial_fit")


def workers_of(mab: MAB) -> Workers:
    return Workers(mab.n_jobs, mab.backend, mab.progress)


def one_or_all(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else results


class ForestImplementation:
    """MABWiser's calls on a `Bandit`. They take the `MAB`, since holding it would delay freeing both."""

    def __init__(self, bandit: Bandit) -> None:
        self._bandit = bandit

    def bandit_for(self, feature: str) -> Bandit:
        return self._bandit

    def learning_policy(self, mab: MAB) -> Any:
        return learning_policy_of(self._bandit)

    def neighborhood_policy(self, mab: MAB) -> BARTForest:
        return self._bandit.learner.settings

    def cold_arms(self, mab: MAB) -> list[Any]:
        learner = self._bandit.learner
        return [learner.arm_list.arms[arm] for arm in np.flatnonzero(learner.cold)]

    def rows_until_refresh(self) -> int | None:
        return self._bandit.learner.rows_until_refresh

    def holdout_salt(self) -> str:
        return self._bandit.learner.holdout_salt

    def fit(self, mab: MAB, rows: GivenRows) -> None:
        self._bandit.fit(rows, workers_of(mab))
        mab._is_initial_fit, mab.is_contextual = True, self._bandit.learner.has_contexts

    def partial_fit(self, mab: MAB, rows: GivenRows) -> None:
        self._bandit.partial_fit(rows, workers_of(mab))
        mab._is_initial_fit, mab.is_contextual = True, self._bandit.learner.has_contexts

    def add_arm(self, mab: MAB, arm: Any, binarizer: Binarizer | None, features: Any) -> None:
        bandit = self._bandit
        check_arm(arm)
        check_binarizer(binarizer, bandit.strategy)
        with bandit.writing:
            bandit.add_arm(arm, features)
            bandit.binarizer = binarizer or bandit.binarizer
            mab.arms.append(arm)

    def remove_arm(self, mab: MAB, arm: Any) -> None:
        with self._bandit.writing:
            self._bandit.remove_arm(arm)
            mab.arms.remove(arm)

    def warm_start(self, mab: MAB, arm_to_features: dict[Any, list[float]], distance_quantile: float) -> None:
        bandit = self._bandit
        with bandit.writing:
            donors = donors_of(bandit.learner, arm_to_features, distance_quantile)
            bandit.warm_start(donors, workers_of(mab))

    def predict(self, mab: MAB, contexts: Any, allowed_arms: Any, keys: Any, constraints: Any) -> Any:
        request, _ = self._bandit.request(contexts, allowed_arms, keys)
        arms = request.learner.arm_list.arms
        if constraints is None or checked_constraints(constraints) is None:
            chosen = choice.choose(request).arms
        else:
            chosen = choose_within(request, allocate(request, constraints))
        return one_or_all([arms[at] for at in chosen.tolist()])

    def predict_expectations(self, mab: MAB, contexts: Any) -> Any:
        request, _ = self._bandit.request(contexts)
        arms, scores = request.learner.arm_list.arms, choice.expectations(request)
        return one_or_all([dict(zip(arms, row, strict=True)) for row in scores.tolist()])

    def pickled(self, mab: MAB) -> dict[str, Any]:
        """The same versioned content as a saved file."""
        state = {name: value for name, value in vars(mab).items() if name not in _REBUILT_ON_LOADING}
        return state | {"_snapshot": snapshot(self._bandit), "_binarizer": self._bandit.binarizer}

    def describe(self, call: str) -> str:
        return f"<{call}: {summary(self._bandit.learner)}>"
