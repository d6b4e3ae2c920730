"""A log of decisions, checked once."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.dependence import Assignment
from mabwiser_bart.ope.design.propensities import (
    ESTIMATED,
    ESTIMATED_WARNING,
    GIVEN,
    RANDOMISED,
    arm_shares,
    estimated,
    for_all_rows,
)
from mabwiser_bart.suggestions import unknown_column

MAX_ARMS = 1_000
MAX_ROWS_TIMES_ARMS = 100_000_000  # a policy's probabilities then take 800 MB
_REWARD_LIMIT = 1e100  # and its inverse: variances square the rewards, which must not overflow or vanish


class Log:
    """Logged decisions, in the order in which a learner is to meet them.

    Parameters
    ----------
    actions : array-like
        The arm played at each row.
    rewards : array-like
        Numbers within ±1e100.
    propensities : array-like, number or str
        The chance, above 0 and at most 1, that the logging policy gave to the arm that it played. For all
        rows at once: a number, or a fraction such as ``"1/3"``; ``"randomised"`` for each arm's share of the
        rows; or ``"estimated"`` for a model of the arm given the context.
    contexts : DataFrame or array-like of shape (row, column), optional
        What was known before each decision: numbers, text, categories and missing values.
    clusters : array-like, optional
        The user of each row. Intervals and folds then keep a user's rows together.
    arms : sequence, optional
        All arms, if some were never played. By default those played, sorted.
    allowed : boolean table of shape (row, arm), optional
        The arms that were on offer, to which policies then keep. A frame's columns are matched by name.

    Attributes
    ----------
    arms : list
    arm_indices : ndarray
        Each row's action, as a position in ``arms``.
    rewards, propensities : ndarray
    contexts : DataFrame
    cluster_indices : ndarray
        Each row's user, numbered from 0. Without ``clusters`` each row is its own.
    allowed : ndarray or None
    """

    __module__ = "mabwiser_bart.ope"  # what pickles name
    # Defaults for pickles of the first release.
    allowed: np.ndarray | None = None
    positions: np.ndarray | None = None  # each row's place in its slate, if the log is of slates
    propensity_source = GIVEN

    def __init__(
        self,
        actions: Any,
        rewards: Any,
        propensities: Any,
        contexts: Any = None,
        clusters: Any = None,
        arms: Sequence[Any] | None = None,
        *,
        allowed: Any = None,
    ) -> None:
        actions = _column(actions, "action")
        n_rows = len(actions)
        if n_rows < 2:
            raise ValueError(f"a log needs at least 2 rows, not {n_rows}")
        self.arms, self.arm_indices = _number_arms(actions, arms)
        self.rewards = _rewards(_column(rewards, "reward", n_rows))
        self.contexts = _contexts(contexts, n_rows)
        self.cluster_indices = (
            np.arange(n_rows) if clusters is None else pd.factorize(_column(clusters, "cluster", n_rows))[0]
        )
        if self.n_clusters < 2:
            raise ValueError("all rows are in one cluster; name a column that tells users apart, or none")
        self.allowed = None if allowed is None else _allowed(allowed, self.arms, self.arm_indices, actions)
        self.propensities = self._propensities(propensities)

    def _propensities(self, given: Any) -> np.ndarray:
        stated = for_all_rows(given)
        if stated is None and isinstance(given, str):
            raise ValueError(
                f"propensities must be one per row, a number, 'randomised' or 'estimated', not {given!r}"
            )
        if stated is None:
            return _chances(_column(given, "propensity", len(self)))
        if isinstance(stated, float):
            return np.full(len(self), stated)
        self.propensity_source = stated
        if stated == ESTIMATED:
            warnings.warn(ESTIMATED_WARNING, stacklevel=3)
            return estimated(self.arm_indices, self.contexts, self.cluster_indices, self.allowed)
        assert stated == RANDOMISED
        shares = arm_shares(self.arm_indices, self.allowed)
        assignment = Assignment(self.arm_indices, shares, self.cluster_indices)
        causes = [f"column {name!r}" for name in assignment.predictors(self.contexts)[:5]]
        if causes := causes + ["the row's position"] * assignment.drifts():
            warnings.warn(
                f"the log may not be randomised, since this predicts the arm: {', '.join(causes)}",
                stacklevel=3,
            )
        return shares

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        action: Hashable,
        reward: Hashable,
        propensity: Hashable,
        context: Sequence[Hashable] = (),
        cluster: Hashable | None = None,
        *,
        allowed: Any = None,
    ) -> "Log":
        """Take a log from the named columns of a table.

        ``propensity`` may also be what `Log` takes for all rows; a column's name wins. ``allowed`` is a
        table as for `Log`, or names a column of arms separated by ``|``.
        """
        is_column = propensity in list(frame.columns) or for_all_rows(propensity) is None
        has_offers = allowed is not None and isinstance(allowed, Hashable)
        context = [context] if isinstance(context, str) else list(context)
        optional = [propensity] * is_column + [cluster] * (cluster is not None) + [allowed] * has_offers
        for name in [action, reward, *context, *optional]:
            if name not in list(frame.columns):
                raise unknown_column(name, frame.columns)
        for role, name in {"action": action, "reward": reward, "propensity": propensity}.items():
            if name in context:
                raise ValueError(
                    f"{name!r} is the {role}, and not known before the decision: it is no context"
                )
        clusters = None if cluster is None else frame[cluster]
        if has_offers:
            allowed = offered_arms(_column(frame[allowed], "offer"), _column(frame[action], "action"))
        contexts = frame[context] if context else None  # polars takes an empty list for no rows
        chances = frame[propensity] if is_column else propensity
        return cls(frame[action], frame[reward], chances, contexts, clusters, allowed=allowed)

    @property
    def n_clusters(self) -> int:
        """The number of users, or of rows."""
        return int(self.cluster_indices.max()) + 1

    def __len__(self) -> int:
        return len(self.rewards)

    def __repr__(self) -> str:
        return (
            f"Log({len(self):,} rows, {self.n_clusters:,} clusters, {len(self.arms):,} arms, "
            f"{self.contexts.shape[1]:,} context columns)"
        )


def as_log(log: Log | Mapping[str, Any]) -> Log:
    """A log as it is, or one from OBP's ``bandit_feedback``, whose ``position`` joins the context."""
    if isinstance(log, Log):
        return log
    if not isinstance(log, Mapping):
        raise TypeError(
            f"log must be a Log or OBP's bandit_feedback, not a {type(log).__name__}; see Log.from_frame"
        )
    for key in ("action", "reward", "pscore"):
        if log.get(key) is None:
            raise ValueError(f"bandit_feedback has no {key!r}")
    contexts, position = _contexts(log.get("context"), len(log["action"])), log.get("position")
    arms = range(log["n_actions"]) if "n_actions" in log else None
    if position is None or np.ptp(position) == 0:
        return Log(log["action"], log["reward"], log["pscore"], contexts, arms=arms)
    contexts = contexts.assign(position=np.asarray(position)).rename(columns=str)
    places = np.unique(position, return_inverse=True)[1]
    slates, place_in_turn = np.divmod(np.arange(len(places)), places.max() + 1)
    is_slate_by_slate = (places == place_in_turn).all() and slates[-1] > 0
    clusters = slates if is_slate_by_slate else None
    converted = Log(log["action"], log["reward"], log["pscore"], contexts, clusters, arms)
    converted.positions = places
    return converted


def assignment_of(log: Log) -> Assignment:
    return Assignment(log.arm_indices, log.propensities, log.cluster_indices)


def offered_arms(offers: pd.Series, actions: pd.Series) -> pd.DataFrame:
    """From cells such as ``a|b`` to a boolean table with one column per arm that was played."""
    codes, cells = pd.factorize(offers.astype(str))
    listed = [{name.strip() for name in cell.split("|")} for cell in cells]
    arms = actions.drop_duplicates().tolist()
    table = np.array([[str(arm).strip() in names for arm in arms] for names in listed])
    return pd.DataFrame(table[codes], columns=pd.Index(arms, dtype=object))


def take_rows(log: Log, rows: np.ndarray) -> Log:
    """These rows of the log. A user drawn twice is still one user."""
    taken = copy.copy(log)
    for name in ("arm_indices", "rewards", "propensities", "cluster_indices", "allowed", "positions"):
        if getattr(log, name) is not None:
            setattr(taken, name, getattr(log, name)[rows])
    taken.contexts = log.contexts.iloc[rows].reset_index(drop=True)
    return taken


def costs_as_rewards(log: Log) -> Log:
    """The log with its costs turned over, so that more is better. Those of 0 or 1 stay so."""
    turned = copy.copy(log)
    turned.rewards = np.isin(log.rewards, (0, 1)).all() - log.rewards
    return turned


def _column(values: Any, role: str, n_rows: int | None = None) -> pd.Series:
    """A Series keeps its index and its name, so that errors speak of the user's own rows and columns."""
    if np.ndim(values) != 1:
        raise ValueError(f"the log needs one {role} per row, not an array of shape {np.shape(values)}")
    column = values if isinstance(values, pd.Series) else pd.Series(list(values))
    if n_rows is not None and len(column) != n_rows:
        raise ValueError(f"the log has {n_rows:,} actions but {len(column):,} {role} values")
    _refuse(column, column.isna(), role, "fill it in, or remove the row")
    return column


def _refuse(column: pd.Series, is_bad: pd.Series, role: str, advice: str) -> None:
    if is_bad.any():
        first, others = int(np.argmax(is_bad)), int(is_bad.sum()) - 1
        value = column.tolist()[first]
        raise ValueError(
            f"the {role} at row {column.index[first]}"
            + ("" if column.name is None else f" of column {column.name!r}")
            + f" is {'missing' if pd.isna(value) else repr(value)}"
            + (f" (and {others:,} more)" if others else "")
            + f"; {advice}"
        )


def _numbers(column: pd.Series, role: str) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    _refuse(column, ~np.isfinite(numbers), role, "it must be a finite number")
    return numbers


def _rewards(column: pd.Series) -> np.ndarray:
    rewards = _numbers(column, "reward")
    sizes, advice = rewards.abs(), "correct it, or give the rewards in another unit"
    too_large = f"that is too large to evaluate (the limit is ±{_REWARD_LIMIT:g}), so {advice}"
    _refuse(rewards, sizes > _REWARD_LIMIT, "reward", too_large)
    if 0 < sizes.max() < 1 / _REWARD_LIMIT:
        raise ValueError(
            f"the rewards are too small to evaluate: none is beyond ±{1 / _REWARD_LIMIT:g}; "
            "give them in another unit"
        )
    return rewards.to_numpy()


def _chances(column: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(object).map({cell: _fraction(cell) for cell in column.unique()})
    chances = _numbers(column, "propensity")
    _refuse(chances, chances <= 0, "propensity", "an arm that was played had a chance above zero")
    _refuse(chances, chances > 1, "propensity", "a chance cannot be above 1 (30 percent is 0.3)")
    return chances.to_numpy()


def _fraction(cell: Any) -> Any:
    try:
        return float(Fraction(cell))
    except (TypeError, ValueError, ArithmeticError):
        return cell


def _allowed(allowed: Any, arms: list[Any], arm_indices: np.ndarray, actions: pd.Series) -> np.ndarray:
    if hasattr(allowed, "to_pandas"):
        allowed = pd.DataFrame(allowed.to_dict(as_series=False))
    if isinstance(allowed, pd.DataFrame):
        place = {str(name): index for index, name in enumerate(allowed.columns)}
        if not (missing := [arm for arm in arms if str(arm) not in place]):
            allowed = allowed.iloc[:, [place[str(arm)] for arm in arms]]
        elif not isinstance(allowed.columns, pd.RangeIndex):
            raise ValueError(f"allowed needs one column per arm, and has none for {missing[0]!r}")
    table, shape = np.asarray(allowed), (len(actions), len(arms))
    if table.shape != shape:
        raise ValueError(f"allowed must have the shape (rows, arms) = {shape}, not {table.shape}")
    if pd.isna(table).any() or not ((table == 0) | (table == 1)).all():
        raise ValueError("allowed must hold only True and False")
    table = table.astype(bool)
    was_offered = table[np.arange(len(table)), arm_indices]
    _refuse(actions, ~was_offered, "action", "it is not among the arms allowed at that row")
    return table


def _number_arms(actions: pd.Series, arms: Sequence[Any] | None) -> tuple[list[Any], np.ndarray]:
    if arms is None:
        played = actions.drop_duplicates().tolist()
        arms = sorted(played, key=lambda arm: (isinstance(arm, str), arm))
    arms = [arm.item() if isinstance(arm, np.generic) else arm for arm in arms]
    if len(set(map(str, arms))) < len(arms):
        raise ValueError(f"the arms must differ, also when written as text: {arms}")
    if not 2 <= len(arms) <= MAX_ARMS:
        raise ValueError(
            f"a log needs from 2 to {MAX_ARMS:,} arms, not {len(arms):,}; check the action column"
        )
    if len(arms) * len(actions) > MAX_ROWS_TIMES_ARMS:
        raise ValueError(
            f"{len(actions):,} rows times {len(arms):,} arms is over the limit of {MAX_ROWS_TIMES_ARMS:,}; "
            "evaluate a part of the log"
        )
    indices = pd.Index(arms, dtype=object).get_indexer(actions.astype(object))
    _refuse(actions, indices < 0, "action", "it is not among the arms")
    return arms, indices


def _contexts(contexts: Any, n_rows: int) -> pd.DataFrame:
    if contexts is None or (hasattr(contexts, "to_pandas") and getattr(contexts, "width", 1) == 0):
        return pd.DataFrame(index=range(n_rows))
    if hasattr(contexts, "to_pandas"):
        contexts = contexts.to_pandas()
    frame = pd.DataFrame(contexts).infer_objects().reset_index(drop=True)
    if len(frame) != n_rows:
        raise ValueError(f"the log has {n_rows:,} actions but {len(frame):,} rows of contexts")
    return frame
