"""Any policy behind the few calls that an evaluation needs, or that Open Bandit Pipeline makes."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from mabwiser.mab import MAB as StockMAB

from .. import BARTForest, Constraints
from ..bandit.explaining.best_arm import offered_means
from ..baselines import MABWiserPolicy
from ..baselines.features import as_rows, feature_matrix
from ..baselines.rival import INITIAL_PULLS
from ..checks import whole_number
from ..display.phrases import listed
from ..errors import InputError, require
from ..mab import bandit_of
from .log import Log

Rows: TypeAlias = pd.DataFrame | np.ndarray
_DRAWS_FOR_A_MEAN = 30


def player_of(policy: Any, arms: Sequence[Any]) -> "Player":
    """Wrap a policy, which then learns in place, for a log that has these arms."""
    if not all(hasattr(policy, name) for name in ("arms", "predict", "partial_fit")):
        raise TypeError(f"a policy needs arms, predict and partial_fit, as a MAB has; {policy!r} does not")
    if isinstance(getattr(policy, "neighborhood_policy", None), BARTForest):
        return ForestPlayer(policy, arms)
    if isinstance(policy, StockMAB):
        return StockPlayer(policy, arms)
    if isinstance(policy, MABWiserPolicy) and not getattr(policy, "_is_fitted", True):
        return WaitingPlayer(policy, arms, is_waiting=True)
    return Player(policy, arms)


def own_stream(seed: int) -> np.random.Generator:
    """Unrelated to ``default_rng(seed)``, from which the log itself may have been simulated."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x5EED, 0x0FF)))


def equal_shares(marked: np.ndarray) -> np.ndarray:
    return marked / marked.sum(axis=1, keepdims=True)


class Player:
    """A policy that shows only its choice, which then has probability 1.

    Tables have the shape (row, the log's arm). One named `allowed` comes from `own_of`.
    """

    is_waiting = False  # for its first rows, before which it cannot decide

    def __init__(self, policy: Any, arms: Sequence[Any]) -> None:
        self.policy = policy
        self._arms = np.array(arms, dtype=object)
        self._index_of_arm = {arm: index for index, arm in enumerate(arms)}
        if strangers := [arm for arm in policy.arms if arm not in self._index_of_arm]:
            raise InputError(
                f"the policy has the arm {strangers[0]!r}, about which the log says nothing; "
                f"the log's arms are {listed(arms)}"
            )
        self._own = self._indices(policy.arms)
        self._is_own = np.isin(np.arange(len(arms)), self._own)

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        """The contexts in the form that this policy takes. Slices of it go to the other calls."""
        if contexts.columns.empty:
            return np.zeros((len(contexts), 1))
        is_named = not isinstance(contexts.columns, pd.RangeIndex)
        return contexts if is_named and not one_by_one else as_rows(contexts)

    def is_blind_to_names(self, contexts: pd.DataFrame) -> bool:
        """Whether it was fitted on columns whose order may differ from these."""
        return False

    def own_of(self, offered: np.ndarray) -> np.ndarray:
        """The policy's arms that are on offer; all of them on a row that offers none."""
        allowed = offered & self._is_own
        return np.where(allowed.any(axis=1, keepdims=True), allowed, self._is_own)

    def steady_rows(self) -> int | None:
        """How many more rows it must learn before its probabilities change; None if they never do."""
        return 1

    def probabilities(self, rows: Rows, allowed: np.ndarray | None = None) -> np.ndarray:
        """Where its choice is not allowed, it plays the allowed arm that it scores highest."""
        chosen = self.policy.predict(rows)
        table = np.zeros((len(rows), len(self._arms)))
        table[np.arange(len(rows)), self._indices(chosen if isinstance(chosen, list) else [chosen])] = 1
        if allowed is not None and len(barred := np.flatnonzero((table * ~allowed).any(axis=1))):
            table[barred] = _best(self._scores(take(rows, barred)), allowed[barred])
        return table

    def best(self, rows: Rows, allowed: np.ndarray | None = None) -> np.ndarray:
        """The probabilities of playing the arm of the highest expected reward."""
        return _best(self.means(rows), self._is_own if allowed is None else allowed)

    def learn(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        self.policy.partial_fit(self._arms[arm_indices], rewards, rows)

    def fit(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        """Forget all, and learn those of these rows that are of its own arms."""
        own = np.flatnonzero(self._is_own[arm_indices])
        self.policy.fit(self._arms[arm_indices[own]], rewards[own], self._given(take(rows, own)))
        self.is_waiting = False

    def importances(self, of: str = "reward") -> pd.Series:
        """Each context column's importance to the policy's reward or choice, if that can tell."""
        return pd.Series(dtype=float)

    def _given(self, rows: Rows) -> Rows | None:
        return rows

    def means(self, rows: Rows) -> np.ndarray:
        if (belief := getattr(self.policy, "belief", lambda _: None)(rows)) is not None:
            return self._in_log_order(belief[0])
        first, second = self._scores(rows), self._scores(rows)
        if np.array_equal(first, second):
            return first
        return np.mean([first, second, *(self._scores(rows) for _ in range(_DRAWS_FOR_A_MEAN))], axis=0)

    def _scores(self, rows: Rows) -> np.ndarray:
        if not hasattr(self.policy, "predict_expectations"):
            return Player.probabilities(self, rows)
        scores = self.policy.predict_expectations(rows)
        table = [[row[arm] for arm in self.policy.arms] for row in ([scores] if len(rows) == 1 else scores)]
        return self._in_log_order(np.nan_to_num(np.array(table, float)))

    def _in_log_order(self, own: np.ndarray) -> np.ndarray:
        table = np.zeros((len(own), len(self._arms)))
        table[:, self._own] = own
        return table

    def _indices(self, arms: Any) -> list[int]:
        return [self._index_of_arm[arm] for arm in arms]


class ForestPlayer(Player):
    """BFTS, which knows its probabilities and when they will change."""

    constraints: Constraints | None = None

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        return super().rows(contexts, one_by_one=False)  # only a frame keeps names and categories

    def steady_rows(self) -> int | None:
        return self.policy.rows_until_refresh

    def probabilities(self, rows: Rows, allowed: np.ndarray | None = None) -> np.ndarray:
        own = self.policy.predict_proba(
            rows, None if allowed is None else allowed[:, self._own], constraints=self.constraints
        )
        return self._in_log_order(own.to_numpy())

    def fit(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        super().fit(arm_indices, rewards, rows)
        n_first_rows = max(self.policy.neighborhood_policy.initial_pulls * len(self._own), 1)
        if self._is_own[arm_indices].sum() < n_first_rows:
            self.policy.refresh()  # too few rows to end its start

    def importances(self, of: str = "reward") -> pd.Series:
        try:
            return self.policy.feature_importances(of=of).mean(axis=1)
        except ValueError:  # the log was too short for its first fit
            return super().importances()

    def means(self, rows: Rows) -> np.ndarray:
        request, _ = bandit_of(self.policy, "evaluate").request(rows)
        return self._in_log_order(offered_means(request.learner, request.contexts, request.allowed))


class WaitingPlayer(Player):
    """A policy that may never try an arm without rows. It plays at random while one on offer lacks five."""

    def __init__(self, policy: Any, arms: Sequence[Any], is_waiting: bool) -> None:
        super().__init__(policy, arms)
        self.is_waiting = is_waiting
        self._lacking = self._is_own * INITIAL_PULLS * is_waiting
        self._was_offered = np.zeros(len(arms), bool)
        self._first_rows: list[tuple[np.ndarray, np.ndarray, Rows]] = []
        neighborhood = getattr(policy, "neighborhood_policy", None)
        self._rows_to_fit = max(getattr(neighborhood, name, 0) for name in ("k", "n_clusters"))

    def probabilities(self, rows: Rows, allowed: np.ndarray | None = None) -> np.ndarray:
        if not self.is_waiting and not self._lacking.any():
            return super().probabilities(rows, allowed)
        if allowed is None:
            allowed = np.tile(self._is_own, (len(rows), 1))
        self._was_offered |= allowed.any(axis=0)
        table, ready = equal_shares(allowed), np.flatnonzero(allowed @ self._lacking == 0)
        if not self.is_waiting and len(ready):
            table[ready] = super().probabilities(take(rows, ready), allowed[ready])
        return table

    def learn(self, arm_indices: np.ndarray, rewards: np.ndarray, rows: Rows) -> None:
        self._lacking = np.maximum(self._lacking - np.bincount(arm_indices, minlength=len(self._arms)), 0)
        if self.is_waiting:
            self._first_rows.append((arm_indices, rewards, rows))
            awaited = self._was_offered if self._was_offered.any() else self._is_own
            if self._lacking[awaited].any() or sum(len(p[0]) for p in self._first_rows) < self._rows_to_fit:
                return
            arm_indices, rewards, rows = map(np.concatenate, zip(*self._first_rows, strict=True))
            self.is_waiting = False
        self.policy.partial_fit(self._arms[arm_indices], rewards, self._given(rows))


class StockPlayer(WaitingPlayer):
    """One of MABWiser's own policies. It takes only numbers, and takes columns by position."""

    def __init__(self, policy: Any, arms: Sequence[Any]) -> None:
        super().__init__(policy, arms, is_waiting=not _is_fitted(policy))
        self._names = getattr(policy, "_context_names", None)  # this package's MAB notes them in `fit`

    def is_blind_to_names(self, contexts: pd.DataFrame) -> bool:
        has_names = contexts.shape[1] > 1 and not isinstance(contexts.columns, pd.RangeIndex)
        return has_names and self.policy.is_contextual and not self.is_waiting and self._names is None

    def rows(self, contexts: pd.DataFrame, one_by_one: bool) -> Rows:
        if not self.policy.is_contextual:
            contexts = contexts.iloc[:, :0]
        elif self._names is not None and not isinstance(contexts.columns, pd.RangeIndex):
            if missing := [name for name in self._names if name not in contexts.columns]:
                raise InputError(
                    f"this policy was fitted on the columns {listed(missing)}, which the log lacks"
                )
            contexts = contexts[list(self._names)]
        rows = super().rows(contexts, one_by_one=True)
        if rows.dtype == float and not np.isnan(rows).any():
            return rows
        if not self.is_waiting:
            raise InputError(
                "this MABWiser policy was fitted on numbers, but the log's contexts hold text or gaps; "
                "encode them as you did for the fit"
            )
        return feature_matrix(rows)

    def _given(self, rows: Rows) -> Rows | None:
        return rows if self.policy.is_contextual else None


def take(rows: Rows, positions: slice | np.ndarray) -> Rows:
    return rows.iloc[positions] if isinstance(rows, pd.DataFrame) else rows[positions]


def _best(scores: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    scores = np.where(allowed, scores, -np.inf)
    return equal_shares(scores == scores.max(axis=1, keepdims=True))


def _is_fitted(mab: Any) -> bool:
    """MABWiser tells this in public only by the error that it raises."""
    try:
        mab.predict()
    except Exception as error:
        return "Call fit" not in str(error)
    return True


def _with_declared_columns(log: Log, settings: Any) -> pd.DataFrame:
    """A forest's user and period, which the log keeps apart from its contexts."""
    contexts = log.contexts
    for role in ("user", "period"):
        name = getattr(settings, role, None)
        if isinstance(name, str) and name not in contexts:
            if log.others is not None and name in log.others:
                contexts = contexts.assign(**{name: log.others[name]})
            elif role == "user":
                contexts = contexts.assign(**{name: log.cluster_indices})
    return contexts


class Decisions:
    """The policy is not copied."""

    def __init__(self, log: Log, policy: Any, seed: int, one_by_one: bool) -> None:
        self.player, self._log = player_of(policy, log.arms), log
        self._allowed = None if log.allowed is None else self.player.own_of(log.allowed)
        contexts = _with_declared_columns(log, getattr(policy, "neighborhood_policy", None))
        if log.positions is not None:  # every row once per position
            labels = contexts["position"].groupby(log.positions).first()
            if len(labels) > len(policy.arms):
                raise InputError(f"a policy of {len(policy.arms)} arms cannot fill {len(labels)} positions")
            contexts = pd.concat([contexts.assign(position=label) for label in labels], ignore_index=True)
            self._uniforms = own_stream(seed).random((len(log), len(labels)))
        self._rows = self.player.rows(contexts, one_by_one)

    def contexts(self, rows: np.ndarray) -> Rows:
        """As the player takes them."""
        positions = self._log.positions
        return take(self._rows, rows if positions is None else positions[rows] * len(self._log) + rows)

    def playable(self) -> np.ndarray:
        """Of shape (row of the log, arm): the policy's own arms that are on offer."""
        everything = np.ones((len(self._log), len(self._log.arms)), bool)
        return self.player.own_of(everything) if self._allowed is None else self._allowed

    def means(self, rows: np.ndarray) -> np.ndarray:
        return self.player.means(self.contexts(rows))

    def probabilities(self, rows: np.ndarray, best: bool = False) -> np.ndarray:
        """Of shape (row, arm). A slate is filled without repeats, from its first position to the row's."""
        ask = self.player.best if best else self.player.probabilities
        if self._log.positions is None:
            return ask(self.contexts(rows), None if self._allowed is None else self._allowed[rows])
        positions = self._log.positions[rows]
        table = np.zeros((len(rows), len(self._log.arms)))
        unused = self.player.own_of(np.ones(table.shape, bool))
        for position in range(positions.max() + 1):
            later = np.flatnonzero(positions >= position)
            table[later] = ask(take(self._rows, position * len(self._log) + rows[later]), unused[later])
            totals = table[later].cumsum(axis=1)
            drawn = (totals > self._uniforms[rows[later], position, None] * totals[:, -1:]).argmax(axis=1)
            unused[later, drawn] = False
        return table


class OBPPolicy:
    """A bandit as an online policy for OBP's ``run_bandit_simulation``. The bandit learns in place.

    Parameters
    ----------
    bandit : MAB
        Or one of the baselines. OBP's action i is ``bandit.arms[i]``.
    len_list : int
        Positions to fill. With more than one, arms are ranked by ``predict_expectations``.
    seed : int
        Seed of the first choices of a stock MABWiser policy, which cannot decide before it is fitted.
    """

    def __init__(self, bandit: Any, len_list: int = 1, seed: int = 0) -> None:
        self._player = player_of(bandit, getattr(bandit, "arms", []))
        self.bandit = bandit
        self.n_actions = len(bandit.arms)
        self.len_list = whole_number("len_list", len_list, 1, self.n_actions)
        self.policy_name = "mabwiser_bart"
        self.policy_type = require("obp.policy.policy_type", "ope").PolicyType.CONTEXTUAL
        self._rng = own_stream(seed)

    def select_action(self, context: np.ndarray) -> np.ndarray:
        """The actions for one context of shape (1, column), best first."""
        if self._player.is_waiting:
            return self._rng.permutation(self.n_actions)[: self.len_list]
        if self.len_list == 1:
            return np.array([self.bandit.arms.index(self.bandit.predict(context))])
        expectations = self.bandit.predict_expectations(context)
        scores = np.array([expectations[arm] for arm in self.bandit.arms])
        return np.lexsort((self._rng.random(self.n_actions), -scores))[: self.len_list]

    def update_params(self, action: int, reward: float, context: np.ndarray) -> None:
        """Learn one row."""
        self._player.learn(np.array([action]), np.array([reward]), context)
