"""A log of decisions, checked once."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.suggestions import unknown_column

MAX_ARMS = 1_000
MAX_ROWS_TIMES_ARMS = 100_000_000  # a policy's probabilities then take 800 MB


class Log:
    """Logged decisions, in the order in which a learner is to meet them.

    Parameters
    ----------
    actions : array-like
        The arm played at each row.
    rewards : array-like
        Finite numbers.
    propensities : array-like
        The chance, above 0 and at most 1, that the logging policy gave to the arm that it played.
    contexts : DataFrame or array-like of shape (row, column), optional
        What was known before each decision: numbers, text, categories and missing values.
    clusters : array-like, optional
        The user of each row. Intervals and DR's folds then keep a user's rows together.
    arms : sequence, optional
        All arms, if some were never played. By default those played, sorted.

    Attributes
    ----------
    arms : list
    arm_indices : ndarray
        Each row's action, as a position in ``arms``.
    rewards, propensities : ndarray
    contexts : DataFrame
    cluster_indices : ndarray
        Each row's user, numbered from 0. Without ``clusters`` each row is its own.
    """

    def __init__(
        self,
        actions: Any,
        rewards: Any,
        propensities: Any,
        contexts: Any = None,
        clusters: Any = None,
        arms: Sequence[Any] | None = None,
    ) -> None:
        actions = _column(actions, "action")
        n_rows = len(actions)
        if n_rows < 2:
            raise ValueError(f"a log needs at least 2 rows, not {n_rows}")
        self.arms, self.arm_indices = _number_arms(actions, arms)
        self.rewards = _numbers(_column(rewards, "reward", n_rows), "reward").to_numpy()
        self.propensities = _propensities(_column(propensities, "propensity", n_rows))
        self.contexts = _contexts(contexts, n_rows)
        self.cluster_indices = (
            np.arange(n_rows) if clusters is None else pd.factorize(_column(clusters, "cluster", n_rows))[0]
        )
        if self.n_clusters < 2:
            raise ValueError("all rows are in one cluster; name a column that tells users apart, or none")

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        action: Hashable,
        reward: Hashable,
        propensity: Hashable,
        context: Sequence[Hashable] = (),
        cluster: Hashable | None = None,
    ) -> "Log":
        """Take a log from the named columns of a table."""
        context = [context] if isinstance(context, str) else list(context)
        for name in [action, reward, propensity, *context, *([] if cluster is None else [cluster])]:
            if name not in frame.columns:
                raise unknown_column(name, frame.columns)
        for role, name in {"action": action, "reward": reward, "propensity": propensity}.items():
            if name in context:
                raise ValueError(
                    f"{name!r} is the {role}, and not known before the decision: it is no context"
                )
        clusters = None if cluster is None else frame[cluster]
        return cls(frame[action], frame[reward], frame[propensity], frame[context], clusters)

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
    if position is not None and np.ptp(position) > 0:
        contexts = contexts.assign(position=np.asarray(position)).rename(columns=str)
    arms = range(log["n_actions"]) if "n_actions" in log else None
    return Log(log["action"], log["reward"], log["pscore"], contexts, arms=arms)


def take_rows(log: Log, rows: np.ndarray) -> Log:
    """These rows of the log. A user drawn twice is still one user."""
    taken = copy.copy(log)
    for name in ("arm_indices", "rewards", "propensities", "cluster_indices"):
        setattr(taken, name, getattr(log, name)[rows])
    taken.contexts = log.contexts.iloc[rows].reset_index(drop=True)
    return taken


def _column(values: Any, role: str, n_rows: int | None = None) -> pd.Series:
    """A Series keeps its index and its name, so that errors speak of the user's own rows and columns."""
    if np.ndim(values) != 1:
        raise ValueError(f"the log needs one {role} a row, not an array of shape {np.shape(values)}")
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


def _propensities(column: pd.Series) -> np.ndarray:
    chances = _numbers(column, "propensity")
    _refuse(chances, chances <= 0, "propensity", "an arm that was played had a chance above zero")
    _refuse(chances, chances > 1, "propensity", "a chance cannot be above 1 (30 percent is 0.3)")
    return chances.to_numpy()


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
    if contexts is None:
        return pd.DataFrame(index=range(n_rows))
    if hasattr(contexts, "to_pandas"):
        contexts = contexts.to_pandas()
    frame = pd.DataFrame(contexts).infer_objects().reset_index(drop=True)
    if len(frame) != n_rows:
        raise ValueError(f"the log has {n_rows:,} actions but {len(frame):,} rows of contexts")
    return frame
