"""MABWiser's `MAB`, with one more policy."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from mabwiser import mab as stock
from mabwiser.mab import LearningPolicy
from mabwiser.utils import Constants

from . import checks
from .adapter.arguments import (
    AllowedArms,
    AnyLearningPolicy,
    AnyNeighborhoodPolicy,
    Arms,
    Contexts,
    Features,
    FeaturesOfArms,
    Keys,
    Numbers,
    check_arm,
    check_binarizer,
    strategy_of,
)
from .adapter.forest import ForestImplementation, one_or_all, workers_of
from .adapter.stock import StockImplementation
from .bandit.bandit import Bandit
from .bandit.deciding import choice
from .bandit.deciding.constrained.allocation import allocate, best_arms_within, choose_within
from .bandit.deciding.constraints import Constraints, checked_constraints
from .bandit.deciding.decision_frame import decision_frame
from .bandit.deciding.randomness import RandomStream
from .bandit.explaining.best_arm import best_arms, choice_importances, offered_means
from .bandit.explaining.diagnostics import diagnostics
from .bandit.explaining.importances import feature_importances
from .bandit.explaining.intervals import Posterior, posterior_draws
from .bandit.inputs import Binarizer, GivenRows
from .bandit.settings import BARTForest
from .errors import InputError
from .files.copies import ARE_EXACT
from .storage import archive
from .storage.snapshot import restore, snapshot

_Arm = TypeVar("_Arm", bound=Hashable)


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
    background : bool
        Refresh in a thread, so that `partial_fit` returns at once. Decisions then depend on timing.
    arm_features : DataFrame or dict of dicts, optional
        One row per arm, indexed by arm: numbers, strings and gaps. Arms then learn from those like them.
    holdout_salt : str, optional
        Decides which keys a holdout keeps. By default it comes from the seed and the arms, so a job that
        builds its bandit anew with other arms passes the earlier bandit's.
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    _implementation: StockImplementation | ForestImplementation = StockImplementation()
    progress = False

    def __init__(
        self,
        arms: list[_Arm],
        learning_policy: AnyLearningPolicy,
        neighborhood_policy: BARTForest | AnyNeighborhoodPolicy | None = None,
        seed: int = Constants.default_seed,
        n_jobs: int = 1,
        backend: str | None = None,
        *,
        progress: bool = False,
        background: bool = False,
        arm_features: FeaturesOfArms | None = None,
        holdout_salt: str | None = None,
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
        background = checks.flag("background", background)
        if not isinstance(neighborhood_policy, BARTForest):
            StockImplementation.refuse(
                background=background or None, arm_features=arm_features, holdout_salt=holdout_salt
            )
            super().__init__(arms, learning_policy, neighborhood_policy, seed, n_jobs, backend)
            return
        seed = checks.whole_number("seed", seed, 0)
        self._validate_mab_args(arms, learning_policy, None, seed, n_jobs, backend)
        for arm in arms:
            check_arm(arm)
        if not isinstance(holdout_salt, str | None):
            raise TypeError(f"holdout_salt must be a string, not {holdout_salt!r}")
        strategy = strategy_of(learning_policy)
        bandit = Bandit.new(arms, neighborhood_policy, strategy, seed, background, arm_features, holdout_salt)
        bandit.binarizer = getattr(learning_policy, "binarizer", None)
        self._adopt(bandit, n_jobs, backend)

    def _adopt(self, bandit: Bandit, n_jobs: int, backend: str | None) -> None:
        """MABWiser's own implementation, `_imp`, is left as an idle one that shares the list of arms."""
        learner = bandit.learner
        super().__init__(
            list(learner.arm_list.arms), LearningPolicy.Random(), None, learner.seed, n_jobs, backend
        )
        self._implementation = ForestImplementation(bandit)
        self.is_contextual, self._is_initial_fit = learner.has_contexts, learner.schema is not None

    @property
    def learning_policy(self) -> Any:
        return self._implementation.learning_policy(self)

    @property
    def neighborhood_policy(self) -> Any:
        return self._implementation.neighborhood_policy(self)

    @property
    def cold_arms(self) -> list[Any]:
        """The arms that have had no rows and no warm start."""
        return self._implementation.cold_arms(self)

    @property
    def holdout_salt(self) -> str:
        """What decides which keys a holdout keeps. It never changes."""
        return self._implementation.holdout_salt()

    @property
    def rows_until_refresh(self) -> int | None:
        """Fewer new rows than this leave `predict_proba` as it is. None if only `refresh` changes it."""
        return self._implementation.rows_until_refresh()

    def fit(
        self,
        decisions: Arms,
        rewards: Numbers,
        contexts: Contexts | None = None,
        *,
        weights: Numbers | None = None,
        ids: Keys | None = None,
    ) -> None:
        """Forget all rows and learn from these. ``weights`` and ``ids`` are as in `partial_fit`."""
        self._implementation.fit(self, GivenRows(decisions, rewards, contexts, weights, ids))

    def partial_fit(
        self,
        decisions: Arms,
        rewards: Numbers,
        contexts: Contexts | None = None,
        *,
        weights: Numbers | None = None,
        ids: Keys | None = None,
    ) -> None:
        """Add rows, and refresh the posterior if they cross a point of the schedule.

        A row of weight w counts as w rows in the posterior and towards the start, and as one in schedules and
        windows. A row of weight zero is skipped unread.

        ``ids`` has a string or an integer per row. A row whose id is stored replaces that row, or withdraws
        it if its weight is zero. A row whose id has left the window is skipped.
        """
        self._implementation.partial_fit(self, GivenRows(decisions, rewards, contexts, weights, ids))

    def refresh(self) -> None:
        """Refit now on all stored rows, after any background refresh that is running."""
        bandit_of(self, "refresh").refresh(workers_of(self))

    def add_arm(
        self, arm: Hashable, binarizer: Binarizer | None = None, features: Features | None = None
    ) -> None:
        """Add an arm. As in MABWiser, a binarizer given here replaces the one for all arms.

        ``features`` is a dict or a Series with the columns of ``arm_features``. The arm starts from them.
        """
        self._implementation.add_arm(self, arm, binarizer, features)

    def remove_arm(self, arm: Hashable) -> None:
        """Remove an arm. Its rows and late rewards are dropped, unless arms have features."""
        self._implementation.remove_arm(self, arm)

    def warm_start(self, arm_to_features: dict[_Arm, list[float]], distance_quantile: float) -> None:
        """Let each cold arm borrow the rows of the nearest trained arm, chosen as MABWiser does."""
        self._implementation.warm_start(self, arm_to_features, distance_quantile)

    def predict(
        self,
        contexts: Contexts | None = None,
        allowed_arms: AllowedArms | None = None,
        *,
        keys: Keys | None = None,
        constraints: Constraints | None = None,
    ) -> Any:
        """An arm for one row, or a list of arms for several.

        ``allowed_arms`` is a list of arms for all rows, or a boolean table with one row per context and one
        column per arm. ``keys`` has a string or an integer per row, such as its request's id. The row's
        randomness then comes from the key and the latest refresh alone. A blank key is an error.

        ``constraints`` gives costs and limits for this call. Under a capacity or a budget, a row's arm also
        depends on the other rows, though with keys not on their order.
        """
        return self._implementation.predict(self, contexts, allowed_arms, keys, constraints)

    def predict_expectations(self, contexts: Contexts | None = None) -> Any:
        """The scores of one decision, as a dict by arm for one row, or a list of them for several.

        The chosen arm has the best score, so one that explores is lifted above the rest. For estimates of
        the rewards, use `posterior`.
        """
        return self._implementation.predict_expectations(self, contexts)

    def decide(
        self,
        contexts: Contexts | None = None,
        allowed_arms: AllowedArms | None = None,
        *,
        keys: Keys | None = None,
        constraints: Constraints | None = None,
    ) -> pd.DataFrame:
        """Choose as `predict` does. Returns the columns ``arm``, and ``probability``: the chance it had.

        With ``constraints``, the frame's ``attrs`` has ``"capacity_prices"``, by arm, and ``"budget_price"``:
        what one more row, or one more unit of money, would add net of costs.
        """
        request, index = bandit_of(self, "decide").request(contexts, allowed_arms, keys)
        labels = request.learner.arm_list.as_array
        if constraints is None or checked_constraints(constraints) is None:
            arms, _, shares = choice.choose(request, with_probabilities=True)
            return decision_frame(labels[arms], shares[np.arange(len(arms)), arms], index)
        allocation = allocate(request, constraints)
        arms, shares = choose_within(request, allocation), allocation.probabilities()
        frame = decision_frame(labels[arms], shares[np.arange(len(arms)), arms], index)
        frame.attrs["capacity_prices"], frame.attrs["budget_price"] = allocation.prices()
        return frame

    def predict_proba(
        self,
        contexts: Contexts | None = None,
        allowed_arms: AllowedArms | None = None,
        *,
        keys: Keys | None = None,
        constraints: Constraints | None = None,
    ) -> pd.DataFrame:
        """The chance that `predict` gives each arm: one row per context, one column per arm.

        ``keys`` matter only if some are repeated, under a holdout beside a capacity or a budget.
        """
        request, index = bandit_of(self, "predict_proba").request(contexts, allowed_arms, keys)
        if constraints is None or checked_constraints(constraints) is None:
            chances = choice.probabilities(request)
        else:
            chances = allocate(request, constraints).probabilities()
        return pd.DataFrame(chances, index, request.learner.arm_list.labels.copy())

    def rank(
        self,
        contexts: Contexts | None = None,
        k: int | None = None,
        allowed_arms: AllowedArms | None = None,
        *,
        keys: Keys | None = None,
    ) -> list[Any]:
        """The best ``k`` allowed arms of one draw: a list for one row, or a list of lists for several."""
        bandit, k = bandit_of(self, "rank"), checks.whole_number("k", k, 1)
        request, _ = bandit.request(contexts, allowed_arms, keys)
        arms = request.learner.arm_list.arms
        return one_or_all([[arms[at] for at in row] for row in choice.ranking(request, k)])

    def best_arm(
        self,
        contexts: Contexts | None = None,
        allowed_arms: AllowedArms | None = None,
        *,
        keys: Keys | None = None,
        constraints: Constraints | None = None,
    ) -> Any:
        """The allowed arm with the highest posterior mean: an arm for one row, or a list for several.

        It never explores, and uses no randomness. With ``constraints`` it gives the arms that earn the most
        together within them. A holdout needs ``keys``.
        """
        request, _ = bandit_of(self, "best_arm").request(contexts, allowed_arms, keys)
        rows = request.learner, request.contexts, request.allowed
        if constraints is None or checked_constraints(constraints) is None:
            positions = best_arms(*rows)
        else:
            positions = best_arms_within(request, constraints, offered_means(*rows))
        return one_or_all([request.learner.arm_list.arms[at] for at in positions.tolist()])

    def posterior(self, contexts: Contexts | None = None) -> Posterior:
        """The posterior of each arm's expected reward at these contexts."""
        request, index = bandit_of(self, "posterior").request(contexts)
        return Posterior(
            posterior_draws(request.learner, request.contexts), index, request.learner.arm_list.labels
        )

    def feature_importances(self, *, of: str = "reward") -> pd.DataFrame:
        """Each column's share of an arm's splits: one row per context column, one column per arm.

        The columns of ``arm_features`` follow those of the contexts.

        With a linear term or empty leaves, as in ``tuned()``, splits do not tell. The share is then that of
        the squared change in the arm's expected reward when the column is shuffled.

        ``of="choice"`` tells which columns change the best arm. Its one column, ``loss``, is the reward lost
        per row when the best arm is picked with that column shuffled. It is 0 unless the posterior is sure of
        a loss, so all are 0 where the best arm does not depend on the context.
        """
        learner = bandit_of(self, "feature_importances").learner
        if checks.choice("of", of, ("reward", "choice")) == "choice":
            return choice_importances(learner)
        return feature_importances(learner)

    def diagnostics(self, contexts: Contexts | None = None) -> pd.DataFrame:
        """Rows, noise, R-hat, effective draws and acceptance rates, one row per arm.

        Predictions are judged at ``contexts``, by default 40 evenly spaced stored rows.
        """
        bandit = bandit_of(self, "diagnostics")
        if contexts is None:
            return diagnostics(bandit.learner, None)
        request, _ = bandit.request(contexts)
        return diagnostics(request.learner, request.contexts)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the bandit to one file, atomically. A binarizer is not saved.

        With ``rows=False`` the file is for publishing: it holds no rows, and no value that only a few people
        have. It decides as the full one does, and cannot learn.
        """
        learner = bandit_of(self, "save").learner
        if not checks.flag("rows", rows) and learner.has_exact_cuts and learner.history.n_rows:
            self.refresh()
        content = snapshot(bandit_of(self, "save"), bool(rows))
        archive.write(path, content | {"n_jobs": self.n_jobs, "backend": self.backend})

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        binarizer: Binarizer | None = None,
        *,
        seed: int | None = None,
        resume: bool = False,
    ) -> "MAB":
        """Open a saved bandit, or a campaign's model. Loading runs no code, so pass a binarizer again.

        Its decisions without keys follow a random stream of their own, which a ``seed`` makes repeatable.
        With ``resume=True`` they are those that the saved bandit would have made, so only one copy may do so.
        Refreshes and decisions with keys are the same in every copy.
        """
        if checks.flag("resume", resume) and seed is not None:
            raise InputError(
                "resume continues the saved random stream, and seed starts another; give only one"
            )
        seed = None if seed is None else checks.whole_number("seed", seed, 0)
        if "://" in os.fspath(path) or archive.is_database(Path(path)):
            from .ledger.places import learned_at  # only a campaign needs SQLAlchemy

            content, mab = {"has_binarizer": False}, mab_of(learned_at(path).bandit, cls)
        else:
            content = archive.read(path)
            mab = _restored_mab(cls, content, str(path))
        bandit = bandit_of(mab, "load")
        if not resume:
            bandit.stream = RandomStream() if seed is None else bandit.stream.branched(seed)
        if content["has_binarizer"] and binarizer is None and bandit.learner.has_rows:
            raise InputError(
                f"{path} was saved with a binarizer, which is code; "
                "pass it again: MAB.load(path, binarizer=...)"
            )
        check_binarizer(binarizer, bandit.strategy)
        bandit.binarizer = binarizer
        return mab

    def __getstate__(self) -> dict[str, Any]:
        return self._implementation.pickled(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_snapshot" in state:
            bandit = restore(state.pop("_snapshot"), "the pickle")
            bandit.binarizer = state.pop("_binarizer")
            if not ARE_EXACT.get():
                bandit.stream = RandomStream()
            self._adopt(bandit, state["n_jobs"], state["backend"])
        self.__dict__.update(state)

    def __repr__(self) -> str:
        policies = f"arms={self.arms!r}" if len(self.arms) <= 8 else f"{len(self.arms)} arms"
        call = f"MAB({policies}, {self.learning_policy!r}, {self.neighborhood_policy!r})"
        return self._implementation.describe(call)


def bandit_of(mab: MAB, feature: str) -> Bandit:
    """Raises a TypeError that names the feature, unless the policy is `BARTForest`."""
    return getattr(mab, "_implementation", MAB._implementation).bandit_for(feature)


def mab_of(bandit: Bandit, cls: type[MAB] = MAB) -> MAB:
    mab = cls.__new__(cls)
    mab._adopt(bandit, 1, None)
    return mab


def _restored_mab(cls: type[MAB], content: Any, origin: str) -> MAB:
    """From a file's content, without its binarizer."""
    bandit, mab = restore(content, origin), cls.__new__(cls)
    try:
        mab._adopt(bandit, content.get("n_jobs"), content.get("backend"))
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin} is damaged: {error}") from error
    return mab


def _new_bandit(cls: type, *args: Any, **kwargs: Any) -> Any:
    policy = args[2] if len(args) > 2 else kwargs.get("neighborhood_policy")
    return object.__new__(MAB if cls is stock.MAB and isinstance(policy, BARTForest) else cls)


def register() -> None:
    """Make ``mabwiser.mab.MAB`` accept `BARTForest`, for libraries that build their own bandit.

    Called with that policy, the stock class then returns this package's `MAB`. Nothing else changes.
    """
    stock.MAB.__new__ = staticmethod(_new_bandit)
