"""A log of decisions, checked once."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.ope.counted_rows import MOST_ROWS, repeated_rows
from mabwiser_bart.ope.design.columns import why_no_context
from mabwiser_bart.ope.design.dependence import Assignment
from mabwiser_bart.ope.design.propensities import (
    ESTIMATED,
    ESTIMATED_WARNING,
    GIVEN,
    RANDOMISED,
    arm_shares,
    estimated,
    for_all_rows,
    of_the_played_arm,
)
from mabwiser_bart.ope.design.screen import Declared, Screening, screen
from mabwiser_bart.ope.log_checks import (
    MAX_ROWS_TIMES_ARMS,
    checked_allowed,
    checked_chances,
    checked_column,
    checked_contexts,
    checked_rewards,
    checked_weights,
    numbered_arms,
)
from mabwiser_bart.suggestions import unknown_column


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
    # What a table adds.
    reward_name: Hashable | None = None
    others: pd.DataFrame | None = None  # its columns that are no context, and may still show the design
    candidates: list[Hashable] | None = None  # from which the context was chosen; None if it was declared
    period: Hashable | None = None
    notes: Sequence[str] = ()  # what the answer rests on
    table_rows: np.ndarray | None = None  # (row,) where each stands in the table, if it has weights
    # What a reading of the design adds.
    strata: np.ndarray | None = None  # (row, division)
    unadjusted: Sequence[Hashable] = ()  # context columns that the reward model must not use
    gross_rewards: np.ndarray | None = None  # if the arms' costs have been taken off the rewards
    _screening: Screening | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be changed, so it is screened again."""
        return {name: value for name, value in vars(self).items() if name != "_screening"}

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
        actions = checked_column(actions, "action")
        n_rows = len(actions)
        if n_rows < 2:
            raise ValueError(f"a log needs at least 2 rows, not {n_rows}")
        self.arms, self.arm_indices = numbered_arms(actions, arms)
        rewards = checked_column(rewards, "reward", n_rows)
        self.rewards, self.reward_name = checked_rewards(rewards), rewards.name
        self.contexts = checked_contexts(contexts, n_rows)
        self.cluster_indices = (
            np.arange(n_rows)
            if clusters is None
            else pd.factorize(checked_column(clusters, "cluster", n_rows))[0]
        )
        if self.n_clusters < 2:
            raise ValueError("all rows are in one cluster; name a column that tells users apart, or none")
        self.allowed = (
            None if allowed is None else checked_allowed(allowed, self.arms, self.arm_indices, actions)
        )
        self.propensities = self._propensities(propensities)

    def _propensities(self, given: Any) -> np.ndarray:
        stated = for_all_rows(given)
        if stated is None and isinstance(given, str):
            raise ValueError(
                f"propensities must be one per row, a number, 'randomised' or 'estimated', not {given!r}"
            )
        if stated is None:
            return checked_chances(checked_column(given, "propensity", len(self)))
        if isinstance(stated, float):
            return np.full(len(self), stated)
        self.propensity_source = stated
        if stated == ESTIMATED:
            warnings.warn(ESTIMATED_WARNING, stacklevel=3)
            return estimated(self.arm_indices, self.contexts, self.cluster_indices, self.allowed)
        assert stated == RANDOMISED
        return arm_shares(self.arm_indices, self.allowed)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        action: Hashable,
        reward: Hashable,
        propensity: Hashable,
        context: Sequence[Hashable] | None = (),
        cluster: Hashable | None = None,
        *,
        allowed: Any = None,
        after: Sequence[Hashable] = (),
        period: Hashable | None = None,
        weight: Hashable | None = None,
    ) -> "Log":
        """Take a log from the named columns of a table.

        ``propensity`` may also be what `Log` takes for all rows; a column's name wins. ``allowed`` is a
        table as for `Log`, or names a column of arms separated by ``|``.

        With ``context=None`` the context is chosen as the commands choose it. The table's other columns are
        searched for strata, clusters and ramps, except those in ``after``: the ones written after the
        decision. Arms are compared within each ``period``, and a row counts as ``weight`` rows.
        """
        after, declared = _as_list(after), _as_list(() if context is None else context)
        for name in after:
            if name not in list(frame.columns):
                raise unknown_column(name, frame.columns)
            if name in (*declared, period):
                raise ValueError(f"{name!r} is in after, so it cannot also be known before the decision")
        roles = [
            action,
            reward,
            propensity,
            cluster,
            weight,
            allowed if isinstance(allowed, Hashable) else None,
        ]
        if set(after) - set(roles):
            frame = frame[[name for name in frame.columns if name not in after or name in roles]]
        candidates = None
        if context is None:
            free = [name for name in frame.columns if name not in (*roles, period)]
            candidates = [name for name in free if not why_no_context(name, _series(frame, name))]
        return log_of_frame(
            frame, action, reward, propensity, declared, cluster, allowed, period, weight, candidates, cls
        )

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


def log_of_frame(
    frame: pd.DataFrame,
    action: Hashable,
    reward: Hashable,
    propensity: Hashable,
    context: list[Hashable] | list[str],
    cluster: Hashable | None,
    allowed: Any,
    period: Hashable | None,
    weight: Hashable | None,
    candidates: list[Any] | None,
    kind: type[Log] = Log,
) -> Log:
    """The context is declared, or else chosen among the `candidates`."""
    is_column = propensity in list(frame.columns) or for_all_rows(propensity) is None
    offers = allowed if isinstance(allowed, Hashable) else None
    optional = [propensity if is_column else None, cluster, offers, weight]
    roles = [action, reward, *(name for name in optional if name is not None)]
    for name in [*roles, *context, *[period] * (period is not None)]:
        if name not in list(frame.columns):
            raise unknown_column(name, frame.columns)
    for role, name in {"action": action, "reward": reward, "propensity": propensity}.items():
        if name in context:
            raise ValueError(f"{name!r} is the {role}, and not known before the decision: it is no context")
    if offers is not None:
        allowed = offered_arms(
            checked_column(frame[offers], "offer"), checked_column(frame[action], "action")
        )
    names = context if candidates is None else candidates
    stated = None if is_column else for_all_rows(propensity)
    log = kind(
        frame[action],
        frame[reward],
        frame[propensity] if is_column else RANDOMISED if stated == ESTIMATED else stated,
        frame[names] if names else None,  # polars takes an empty list for no rows
        None if cluster is None else frame[cluster],
        allowed=allowed,
    )
    rest = [name for name in frame.columns if name == period or name not in roles]
    rest = [name for name in rest if name not in names and list(frame.columns).count(name) == 1]
    log.others = pd.DataFrame({name: _series(frame, name) for name in rest}, index=range(len(log)))
    log.reward_name, log.period, log.candidates = reward, period, candidates
    if weight is not None:
        log = _counted(log, checked_weights(checked_column(frame[weight], "weight")))
    if stated == ESTIMATED:
        log.propensity_source = ESTIMATED
    if candidates is not None:
        kept = screening_of(log).context
        log.others, log.contexts = (
            pd.concat([log.others, log.contexts.drop(columns=kept)], axis=1),
            log.contexts[kept],
        )
    if isinstance(stated, str):  # these rest on the weights and the context
        log.propensities = log._propensities(stated)
    return log


def screening_of(log: Log) -> Screening:
    if log._screening is None:
        contexts = log.contexts.loc[:, ~log.contexts.columns.duplicated()]
        propensities = log.propensities if log.propensity_source == GIVEN else None
        if propensities is not None and (mended := of_the_played_arm(propensities, log.arm_indices)):
            propensities = mended[0]
        told = Declared(
            list(contexts) if log.candidates is None else (),
            log.period,
            log.cluster_indices if log.n_clusters < len(log) else None,
            log.allowed,
            propensities,
            log.propensity_source,
        )
        table, candidates = pd.concat([contexts, log.others], axis=1), log.candidates or list(contexts)
        rewards = pd.Series(log.rewards, name=log.reward_name)
        log._screening = screen(table, candidates, log.arm_indices, rewards, told)
    return log._screening


def _counted(log: Log, weights: np.ndarray) -> Log:
    most = min(MOST_ROWS, MAX_ROWS_TIMES_ARMS // len(log.arms))
    rows, are_counts = repeated_rows(weights, log.rewards, most)
    if len(rows) < 2:
        raise ValueError("the weights count for fewer than 2 rows")
    counted = take_rows(log, rows)
    counted.table_rows = rows
    has_users = log.n_clusters < len(log) or not are_counts
    counted.cluster_indices = pd.factorize(counted.cluster_indices)[0] if has_users else np.arange(len(rows))
    if not are_counts:
        counted.notes = ["The weights are not whole numbers, so each row counts as one user of that size."]
    elif not np.isin(log.rewards, (0, 1)).all():
        counted.notes = ["A row stands for equal rows; if its reward is their mean, this is all too sure."]
    if are_counts and len(rows) < weights.sum():
        counted.notes = [*counted.notes, f"The intervals are those of {len(rows):,} of the counted rows."]
    return counted


def _as_list(names: Sequence[Hashable]) -> list[Hashable]:
    return [names] if isinstance(names, str) else list(names)


def _series(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    column = frame[name]
    return column.reset_index(drop=True) if isinstance(column, pd.Series) else pd.Series(column.to_list())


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
    contexts, position = checked_contexts(log.get("context"), len(log["action"])), log.get("position")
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
    for name in (
        "arm_indices",
        "rewards",
        "propensities",
        "cluster_indices",
        "allowed",
        "positions",
        "strata",
        "gross_rewards",
    ):
        if getattr(log, name) is not None:
            setattr(taken, name, getattr(log, name)[rows])
    taken.contexts = log.contexts.iloc[rows].reset_index(drop=True)
    if log.others is not None:
        taken.others = log.others.iloc[rows].reset_index(drop=True)
    return taken


def costs_as_rewards(log: Log, may_shift: bool = True) -> Log:
    """The log with its costs turned over, so that more is better. Those of 0 or 1 stay so, if they may."""
    turned = copy.copy(log)
    turned.rewards = (may_shift and np.isin(log.rewards, (0, 1)).all()) - log.rewards
    return turned
