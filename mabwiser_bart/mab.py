"""The MABWiser adapter; the only module that touches MABWiser's private names."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from mabwiser import mab as stock
from mabwiser.mab import LearningPolicy
from mabwiser.utils import Constants

from . import checks
from .bandit import choice, explain
from .bandit.bandit import Bandit
from .bandit.choice import GREEDY, THOMPSON, UCB, Strategy
from .bandit.frames import decision_frame
from .bandit.importances import feature_importances
from .bandit.inputs import Binarizer
from .bandit.knowledge import Knowledge
from .bandit.posterior import Posterior, posterior_draws
from .bandit.settings import BARTForest
from .bart.workers import Workers
from .storage import archive
from .storage.snapshot import restore, snapshot

_ADAPTER_STATE = ("_bandit", "_imp", "_rng", "arms", "seed", "is_contextual", "_is_initial_fit")


def _strategy(policy: Any) -> Strategy:
    if isinstance(policy, LearningPolicy.ThompsonSampling):
        return Strategy(THOMPSON)
    if isinstance(policy, LearningPolicy.EpsilonGreedy):
        return Strategy(GREEDY, float(policy.epsilon))
    if isinstance(policy, LearningPolicy.UCB1):
        return Strategy(UCB, checks.number("alpha", policy.alpha, 0, ends="[)"))
    raise ValueError(
        f"BARTForest works with the learning policies ThompsonSampling, EpsilonGreedy and UCB1, "
        f"not {policy!r}"
    )


def _learning_policy(bandit: Bandit) -> Any:
    name, strength = bandit.strategy
    if name == THOMPSON:
        return LearningPolicy.ThompsonSampling(bandit.binarizer)
    return LearningPolicy.EpsilonGreedy(strength) if name == GREEDY else LearningPolicy.UCB1(strength)


def _check_binarizer(binarizer: Any, strategy: Strategy) -> None:
    if binarizer is not None and strategy.name != THOMPSON:
        raise ValueError("a binarizer needs the learning policy ThompsonSampling")
    if binarizer is not None and not callable(binarizer):
        raise TypeError(f"binarizer must be a function of (arm, reward), not {binarizer!r}")


def _check_arm(arm: Any) -> None:
    stock.MAB._validate_arm(arm)
    if arm != arm:
        raise ValueError("an arm cannot be NaN")


def _one_or_all(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else results


class MAB(stock.MAB):
    """MABWiser's ``MAB``, which also takes `BARTForest` as its neighborhood policy.

    With any other policy it is MABWiser's class, and the methods that MABWiser lacks raise TypeError.

    Parameters
    ----------
    arms, learning_policy, neighborhood_policy, seed, n_jobs, backend
        As in MABWiser. With `BARTForest`, the learning policy is ``ThompsonSampling``, ``EpsilonGreedy``
        or ``UCB1``, and chains run in threads unless a joblib backend is named or active.
    progress : bool
        Show a progress bar during long refreshes.
    """

    _bandit: Bandit | None = None
    progress = False

    def __init__(
        self,
        arms: list[Any],
        learning_policy: Any,
        neighborhood_policy: Any = None,
        seed: int = Constants.default_seed,
        n_jobs: int = 1,
        backend: str | None = None,
        *,
        progress: bool = False,
    ) -> None:
        if neighborhood_policy is BARTForest:
            raise TypeError("neighborhood_policy must be BARTForest(), with parentheses")
        if isinstance(learning_policy, BARTForest):
            raise TypeError(
                "BARTForest is a neighborhood_policy; "
                "the learning_policy is LearningPolicy.ThompsonSampling()"
            )
        seed, n_jobs = (int(value) if isinstance(value, np.integer) else value for value in (seed, n_jobs))
        self.progress = checks.flag("progress", progress)
        if not isinstance(neighborhood_policy, BARTForest):
            super().__init__(arms, learning_policy, neighborhood_policy, seed, n_jobs, backend)
            return
        seed = checks.whole_number("seed", seed, 0)
        self._validate_mab_args(arms, learning_policy, None, seed, n_jobs, backend)
        for arm in arms:
            _check_arm(arm)
        bandit = Bandit.new(arms, neighborhood_policy, _strategy(learning_policy), seed)
        bandit.binarizer = getattr(learning_policy, "binarizer", None)
        self._adopt(bandit, n_jobs, backend)

    def _adopt(self, bandit: Bandit, n_jobs: int, backend: str | None) -> None:
        """MABWiser's own implementation, `_imp`, is left as an idle one that shares the list of arms."""
        knowledge = bandit.knowledge
        super().__init__(
            list(knowledge.roster.arms), LearningPolicy.Random(), None, knowledge.seed, n_jobs, backend
        )
        self._bandit, self.is_contextual, self._is_initial_fit = bandit, True, knowledge.schema is not None

    @property
    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.backend, self.progress)

    @property
    def learning_policy(self) -> Any:
        return super().learning_policy if self._bandit is None else _learning_policy(self._bandit)

    @property
    def neighborhood_policy(self) -> Any:
        return super().neighborhood_policy if self._bandit is None else self._bandit.knowledge.settings

    @property
    def cold_arms(self) -> list[Any]:
        """The arms that have had no rows and no warm start."""
        if self._bandit is None:
            return super().cold_arms
        knowledge = self._bandit.knowledge
        return [knowledge.roster.arms[arm] for arm in np.flatnonzero(knowledge.cold)]

    @property
    def rows_until_refresh(self) -> int | None:
        """Fewer new rows than this leave `predict_proba` as it is. None if only `refresh` changes it."""
        if self._bandit is None:
            raise AttributeError("rows_until_refresh needs neighborhood_policy=BARTForest()")
        return self._bandit.knowledge.rows_until_refresh

    def fit(self, decisions: Any, rewards: Any, contexts: Any = None) -> None:
        """Forget all rows and learn from these."""
        if self._bandit is None:
            return super().fit(decisions, rewards, contexts)
        self._bandit.fit(decisions, rewards, contexts, self._workers)
        self._is_initial_fit = True

    def partial_fit(self, decisions: Any, rewards: Any, contexts: Any = None) -> None:
        """Add rows, and refresh the posterior if they cross a point of the schedule."""
        if self._bandit is None:
            return super().partial_fit(decisions, rewards, contexts)
        self._bandit.partial_fit(decisions, rewards, contexts, self._workers)
        self._is_initial_fit = True

    def refresh(self) -> None:
        """Refit now on all stored rows."""
        bandit_of(self, "refresh").refresh(self._workers)

    def add_arm(self, arm: Any, binarizer: Binarizer | None = None) -> None:
        """Add an arm. As in MABWiser, a binarizer given here replaces the one for all arms."""
        if self._bandit is None:
            return super().add_arm(arm, binarizer)
        _check_arm(arm)
        _check_binarizer(binarizer, self._bandit.strategy)
        with self._bandit.writing:
            self._bandit.add_arm(arm)
            self._bandit.binarizer = binarizer or self._bandit.binarizer
            self.arms.append(arm)

    def remove_arm(self, arm: Any) -> None:
        """Remove an arm and its rows. Rewards that arrive for it later are dropped."""
        if self._bandit is None:
            return super().remove_arm(arm)
        with self._bandit.writing:
            self._bandit.remove_arm(arm)
            self.arms.remove(arm)

    def warm_start(self, arm_to_features: dict[Any, list[float]], distance_quantile: float) -> None:
        """Let each cold arm borrow the rows of the nearest trained arm, chosen as MABWiser does."""
        if self._bandit is None:
            return super().warm_start(arm_to_features, distance_quantile)
        with self._bandit.writing:
            knowledge = self._bandit.knowledge
            donors = _donors(knowledge, arm_to_features, distance_quantile)
            self._bandit.knowledge = knowledge.with_donors(donors, self._workers)

    def predict(self, contexts: Any = None, allowed_arms: Any = None) -> Any:
        """An arm for one row, or a list of arms for several.

        ``allowed_arms`` is a list of arms for all rows, or a boolean table with a row a context and a
        column an arm.
        """
        if self._bandit is None and allowed_arms is None:
            return super().predict(contexts)
        bandit = bandit_of(self, "allowed_arms")
        request, _ = bandit.request(contexts, allowed_arms)
        arms = request.knowledge.roster.arms
        return _one_or_all([arms[at] for at in choice.choose(request, bandit.dealer).arms.tolist()])

    def predict_expectations(self, contexts: Any = None) -> Any:
        """The scores of one decision, as a dict by arm for one row, or a list of them for several."""
        if self._bandit is None:
            return super().predict_expectations(contexts)
        request, _ = self._bandit.request(contexts)
        arms, scores = request.knowledge.roster.arms, choice.draw_scores(request, self._bandit.dealer)
        return _one_or_all([dict(zip(arms, row, strict=True)) for row in scores.tolist()])

    def decide(self, contexts: Any, allowed_arms: Any = None) -> pd.DataFrame:
        """Choose as `predict` does. Returns the columns ``arm``, and ``probability``: the chance it had."""
        bandit = bandit_of(self, "decide")
        request, index = bandit.request(contexts, allowed_arms)
        arms, _, shares = choice.choose(request, bandit.dealer, with_probabilities=True)
        assert shares is not None
        return decision_frame(
            request.knowledge.roster.as_array[arms], shares[np.arange(len(arms)), arms], index
        )

    def predict_proba(self, contexts: Any, allowed_arms: Any = None) -> pd.DataFrame:
        """The chance that `predict` gives each arm: a row a context, a column an arm."""
        request, index = bandit_of(self, "predict_proba").request(contexts, allowed_arms)
        return pd.DataFrame(choice.probabilities(request), index, request.knowledge.roster.labels.copy())

    def rank(self, contexts: Any, k: int, allowed_arms: Any = None) -> list[Any]:
        """The best ``k`` allowed arms of one draw: a list for one row, or a list of lists for several."""
        bandit, k = bandit_of(self, "rank"), checks.whole_number("k", k, 1)
        request, _ = bandit.request(contexts, allowed_arms)
        arms = request.knowledge.roster.arms
        return _one_or_all([[arms[at] for at in row] for row in choice.ranking(request, bandit.dealer, k)])

    def posterior(self, contexts: Any) -> Posterior:
        """The posterior of each arm's expected reward at these contexts."""
        request, index = bandit_of(self, "posterior").request(contexts)
        return Posterior(
            posterior_draws(request.knowledge, request.contexts), index, request.knowledge.roster.labels
        )

    def feature_importances(self) -> pd.DataFrame:
        """Each column's share of an arm's splits: a row a column of the contexts, a column an arm.

        With a linear term or empty leaves, as in ``tuned()``, splits do not tell. The share is then that of
        the squared change in the arm's expected reward when the column is shuffled.
        """
        return feature_importances(bandit_of(self, "feature_importances").knowledge)

    def diagnostics(self, contexts: Any = None) -> pd.DataFrame:
        """Rows, noise, R-hat, effective draws and acceptance rates, a row an arm.

        Predictions are judged at ``contexts``, by default 40 evenly spaced stored rows.
        """
        bandit = bandit_of(self, "diagnostics")
        if contexts is None:
            return explain.diagnostics(bandit.knowledge, None)
        request, _ = bandit.request(contexts)
        return explain.diagnostics(request.knowledge, request.contexts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole bandit to one file, atomically. A binarizer is not saved."""
        archive.write(
            path, snapshot(bandit_of(self, "save")) | {"n_jobs": self.n_jobs, "backend": self.backend}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str], binarizer: Binarizer | None = None) -> "MAB":
        """Resume a saved bandit exactly. Loading runs no code, so a binarizer must be passed again."""
        content = archive.read(path)
        bandit = restore(content, str(path))
        if content["has_binarizer"] and binarizer is None:
            raise ValueError(
                f"{path} was saved with a binarizer, which is code; "
                "pass it again: MAB.load(path, binarizer=...)"
            )
        _check_binarizer(binarizer, bandit.strategy)
        bandit.binarizer = binarizer
        mab = cls.__new__(cls)
        try:
            mab._adopt(bandit, content.get("n_jobs"), content.get("backend"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error}") from error
        return mab

    def __getstate__(self) -> dict[str, Any]:
        """Pickles hold the same versioned content as saved files."""
        if self._bandit is None:
            return self.__dict__
        state = {name: value for name, value in self.__dict__.items() if name not in _ADAPTER_STATE}
        return state | {"_snapshot": snapshot(self._bandit), "_binarizer": self._bandit.binarizer}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_snapshot" in state:
            bandit = restore(state.pop("_snapshot"), "the pickle")
            bandit.binarizer = state.pop("_binarizer")
            self._adopt(bandit, state["n_jobs"], state["backend"])
        self.__dict__.update(state)

    def __repr__(self) -> str:
        policies = f"arms={self.arms!r}" if len(self.arms) <= 8 else f"{len(self.arms)} arms"
        policies += f", {self.learning_policy!r}, {self.neighborhood_policy!r}"
        return (
            f"MAB({policies})"
            if self._bandit is None
            else f"<MAB({policies}): {explain.summary(self._bandit.knowledge)}>"
        )


def bandit_of(mab: MAB, feature: str) -> Bandit:
    bandit = getattr(mab, "_bandit", None)
    if bandit is None:
        raise TypeError(f"{feature} needs a MAB with neighborhood_policy=BARTForest()")
    return bandit


def _donors(
    knowledge: Knowledge, arm_to_features: dict[Hashable, list[float]], distance_quantile: float
) -> dict[int, int]:
    """Ask a stock bandit, in which the same arms are trained and cold, which arm warms which."""
    roster = knowledge.roster
    stand_in = stock.MAB(list(roster.arms), LearningPolicy.EpsilonGreedy())
    for arm, seen, cold in zip(roster.arms, knowledge.status["seen"], knowledge.cold, strict=True):
        stand_in._imp.arm_to_status[arm].update(is_trained=seen > 0, is_warm=not cold)
    stand_in.warm_start(arm_to_features, distance_quantile)
    donors = {arm: status["warm_started_by"] for arm, status in stand_in._imp.arm_to_status.items()}
    return {
        roster.position[arm]: roster.position[donor] for arm, donor in donors.items() if donor is not None
    }


def _new_bandit(cls: type, *args: Any, **kwargs: Any) -> Any:
    policy = args[2] if len(args) > 2 else kwargs.get("neighborhood_policy")
    return object.__new__(MAB if cls is stock.MAB and isinstance(policy, BARTForest) else cls)


def register() -> None:
    """Make ``mabwiser.mab.MAB`` accept `BARTForest`, for libraries that build their own bandit.

    Called with that policy, the stock class then returns this package's `MAB`. Nothing else changes.
    """
    stock.MAB.__new__ = staticmethod(_new_bandit)
