"""A log of decisions, checked once."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bandit.row_checks import dominant_reward
from ..errors import InputError, unknown_column
from ..logs.assignment import ESTIMATED, GIVEN, RANDOMISED, Assignment, arm_shares, of_the_played_arm
from ..logs.screen import Declared, Screening, screen, why_no_context
from . import columns as checks
from .columns import MOST_ROWS, Counted, is_another_total, trial_rows, weighted_rows
from .propensities import ESTIMATED_WARNING, estimated, for_all_rows, lottery_chances

_BY_ROW = (
    *("arm_indices", "rewards", "propensities", "cluster_indices", "allowed", "positions", "table_rows"),
    *("held_out", "lottery", "strata", "had_chance", "gross_rewards"),
)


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
        One flag per row says instead whether it was available; if not, only the control was on offer.
    propensity_of : arm, optional
        The propensities are this arm's chance, whichever of the two arms was played.
    held_out : array-like of flags, optional
        The rows that a lottery kept on the control. The propensities may include that lottery, or not.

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
    propensity_of: int | None = None  # the position of the arm whose chance was given
    control: int | None = None  # the position of the arm of the unavailable and the held-out rows
    has_availability = False
    knows_users = False  # they were named, even if none recurs
    notes: Sequence[str] = ()  # what the answer rests on
    cautions: Sequence[str] = ()
    # Of a holdout whose lottery the propensities lack.
    held_out: np.ndarray | None = None
    lottery: np.ndarray | None = None  # (row, reading): the chance of being held out
    # What a table adds.
    reward_name: Hashable | None = None
    others: pd.DataFrame | None = None  # its columns that are no context, and may still show the design
    candidates: list[Hashable] | None = None  # from which the context was chosen; None if it was declared
    period: Hashable | None = None
    table_rows: np.ndarray | None = None  # (row,) where each stands in the table, if it has weights
    kept_share = 1.0  # of the decisions that the table counts
    is_tally = False  # of those rows, each drew its own arm
    # What a reading of the design adds.
    strata: np.ndarray | None = None  # (row, division)
    had_chance: np.ndarray | None = None  # (row, arm)
    unadjusted: Sequence[Hashable] = ()  # context columns that the reward model must not use
    gross_rewards: np.ndarray | None = None  # if the arms' costs have been taken off the rewards
    through_obp = False  # its estimators give the point estimates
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
        propensity_of: Any = None,
        held_out: Any = None,
    ) -> None:
        actions = checks.checked_column(actions, "action")
        n_rows = len(actions)
        if n_rows < 2:
            raise InputError(f"a log needs at least 2 rows, not {n_rows}")
        self.arms, self.arm_indices = checks.numbered_arms(actions, arms)
        rewards = checks.checked_rewards(checks.checked_column(rewards, "reward", n_rows))
        self.rewards, self.reward_name = rewards.to_numpy(), rewards.name
        self.cautions = _about_dominant_reward(rewards)
        self.contexts = checks.checked_contexts(contexts, n_rows)
        self.cluster_indices = np.arange(n_rows)
        if clusters is not None:
            self.knows_users = True
            self.cluster_indices = pd.factorize(checks.checked_column(clusters, "cluster", n_rows))[0]
        if self.n_clusters < 2:
            raise InputError("all rows are in one cluster; name a column that tells users apart, or none")
        is_held = is_away = np.zeros(n_rows, bool)
        if held_out is not None:
            is_held = checks.checked_flags(held_out, "holdout", n_rows)
        self.has_availability = allowed is not None and np.ndim(allowed) == 1
        if self.has_availability:
            is_away = ~checks.checked_flags(allowed, "availability", n_rows)
        self.control = checks.checked_control(is_held | is_away, self.arm_indices, actions)
        is_control = np.arange(len(self.arms)) == self.control
        if self.has_availability:
            self.allowed = ~is_away[:, None] | is_control
        elif allowed is not None:
            self.allowed = checks.checked_allowed(allowed, self.arms, self.arm_indices, actions)
        if propensity_of is not None:
            self.propensity_of = checks.arm_position("the arm of the propensities", propensity_of, self.arms)
        would_offer = offered(self)
        if is_held.any():
            self.allowed = np.where(is_held[:, None], is_control, would_offer)
        given = self._propensities(propensities)
        self.propensities = np.where(offered(self).sum(axis=1) > 1, given, 1)
        if is_held.any():
            is_own_column = np.ndim(propensities) and propensity_of is None
            self._add_holdout(is_held, would_offer, given if is_own_column else self.propensities)

    def _propensities(self, given: Any) -> np.ndarray:
        stated, has_choice = for_all_rows(given), offered(self).sum(axis=1) > 1
        if stated is None and isinstance(given, str):
            raise InputError(
                f"propensities must be one per row, a number, 'randomised' or 'estimated', not {given!r}"
            )
        if self.propensity_of is not None and len(self.arms) > 2:
            raise InputError(
                f"one arm's chance tells the other's only if there are two arms, and the log has "
                f"{len(self.arms):,}; give the chance of the arm that each row got, or 'randomised'"
            )
        if not isinstance(stated, str):
            values = given if stated is None else np.full(len(self), stated)
            column = checks.checked_column(values, "propensity", len(self), has_choice)
            is_of_other = self.propensity_of is not None and self.arm_indices != self.propensity_of
            return checks.checked_chances(column, has_choice, is_of_other)
        self.propensity_source = stated
        if stated == ESTIMATED:
            warnings.warn(ESTIMATED_WARNING, stacklevel=3)
            return estimated(self.arm_indices, self.contexts, self.cluster_indices, self.allowed)
        return arm_shares(self.arm_indices, self.allowed)

    def _add_holdout(self, is_held: np.ndarray, would_offer: np.ndarray, given: np.ndarray) -> None:
        """Where the lottery can be one more chance of the control, nothing else need know of it."""
        lottery, is_treated = lottery_chances(is_held, would_offer), self.arm_indices != self.control
        has_choice = would_offer.sum(axis=1) > 1
        if not has_choice[is_held].any():  # their offers show the lottery's result
            has_choice, would_offer = has_choice | is_held, would_offer | is_held[:, None]
        if (given[is_held] < 1).any() and (given[is_treated] < 1).all():
            drawn = given  # they include the lottery
        elif lottery.shape[1] == 1 and (is_treated | is_held)[has_choice].all():
            drawn = np.where(
                is_held, lottery[:, 0], (1 - lottery[:, 0]) * (given if len(self.arms) > 2 else 1)
            )
        else:
            self.held_out, self.lottery = is_held, lottery
            return
        self.propensities = np.where(has_choice, drawn, 1)
        self.allowed = np.where((is_held & (self.propensities == 1))[:, None], offered(self), would_offer)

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
        trials: Hashable | None = None,
        held_out: Hashable | None = None,
        propensity_of: Any = None,
    ) -> "Log":
        """Take a log from the named columns of a table.

        ``propensity`` may also be what `Log` takes for all rows; a column's name wins. ``allowed`` is a
        table as for `Log`, or names a column: of arms separated by ``|``, or of whether a row was available.

        With ``context=None`` the context is chosen as the commands choose it. The table's other columns are
        searched for strata, clusters and ramps, except those in ``after``: the ones written after the
        decision. Arms are compared within each ``period``, and a row counts as ``weight`` rows. With
        ``trials``, a row's reward is the total of so many decisions.
        """
        frame, offers = checks.as_pandas(frame), allowed if isinstance(allowed, Hashable) else None
        roles = Roles(action, reward, propensity, cluster, offers, period, weight, trials, held_out)
        after, declared = _as_list(after), _as_list(() if context is None else context)
        for name in after:
            if name not in list(frame.columns):
                raise unknown_column(name, frame.columns)
            if name in (*declared, period):
                raise InputError(f"{name!r} is in after, so it cannot also be known before the decision")
        frame = frame.drop(columns=[name for name in after if name not in roles])
        if context is None:
            free = [name for name in frame.columns if name not in roles]
            declared = [name for name in free if not why_no_context(name, frame[name])]
        table = None if offers is not None else checks.as_pandas(allowed)
        return log_of_frame(frame, roles, declared, context is not None, propensity_of, table)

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


class Roles(NamedTuple):
    """A table's columns, by name."""

    action: Any
    reward: Any
    propensity: Any  # or what `Log` takes for all rows
    user: Any = None
    allowed: Any = None
    period: Any = None
    weight: Any = None
    trials: Any = None
    held_out: Any = None


def log_of_frame(
    frame: pd.DataFrame,
    roles: Roles,
    context: list[Any],
    is_declared: bool,
    propensity_of: Any = None,
    allowed: Any = None,
) -> Log:
    """A context that is not declared is chosen among those columns."""
    stated = None if roles.propensity in list(frame.columns) else for_all_rows(roles.propensity)
    named = roles._replace(period=None, propensity=roles.propensity if stated is None else None)
    for name in [*named, roles.period, *context]:
        if name is not None and name not in list(frame.columns):
            raise unknown_column(name, frame.columns)
    for role in ("action", "reward", "propensity"):
        if (name := getattr(named, role)) in context:
            raise InputError(f"{name!r} is the {role}, and not known before the decision: it is no context")
    rest = frame.columns[~frame.columns.duplicated(keep=False)]
    rest = [name for name in rest if name not in context and (name == roles.period or name not in named)]
    counted, rewards = None, frame[roles.reward]
    if roles.allowed is not None:
        allowed = _offers(checks.checked_column(frame[roles.allowed], "offer"), frame[roles.action])
    if roles.weight is not None or roles.trials is not None:
        known = [roles.period, *(context if is_declared else ())]
        counted, totals = _counted(frame, roles, [*context, *rest], known)
        context, rest = ([name for name in names if name not in totals] for names in (context, rest))
        frame = frame.iloc[counted.rows]
        rewards = pd.Series(counted.rewards, frame.index, name=roles.reward)
        allowed = None if allowed is None else np.take(allowed, counted.rows, axis=0)
    log = Log(
        frame[roles.action],
        rewards,
        frame[roles.propensity] if stated is None else RANDOMISED if stated == ESTIMATED else stated,
        frame[context],
        frame[roles.user] if roles.user is not None else counted and counted.units,
        allowed=allowed,
        propensity_of=propensity_of,
        held_out=None if roles.held_out is None else frame[roles.held_out],
    )
    log.others, log.period = frame[rest].reset_index(drop=True), roles.period
    if counted:
        log.table_rows, log.is_tally, log.notes = counted.rows, counted.is_tally, counted.notes
        log.kept_share = counted.kept_share
        if log.kept_share < 1:
            log.notes = [*log.notes, f"These {len(log):,} rows are a sample of all that the table counts."]
    if stated == ESTIMATED:
        log.propensity_source = ESTIMATED
    if not is_declared:
        log.candidates = context
        kept = screening_of(log).context
        log.others = pd.concat([log.others, log.contexts.drop(columns=kept)], axis=1)
        log.contexts = log.contexts[kept]
    if stated == ESTIMATED:  # these rest on the context
        log.propensities = log._propensities(stated)
    return log


def _counted(
    frame: pd.DataFrame, roles: Roles, columns: list[Hashable], known: list[Hashable]
) -> tuple[Counted, list[Hashable]]:
    """The decisions behind the rows, and the columns that are sums over them too."""
    if roles.weight is not None and roles.trials is not None:
        raise InputError("a row has either a weight or a number of trials; give only one of the two")
    arms = pd.factorize(checks.checked_column(frame[roles.action], "action"))[0]
    rewards = checks.checked_rewards(checks.checked_column(frame[roles.reward], "reward"))
    most = min(MOST_ROWS, checks.MAX_ROWS_TIMES_ARMS // (arms.max() + 1))
    if roles.trials is None:
        weights = checks.checked_weights(frame[roles.weight], "weight")
        return weighted_rows(frame[columns], arms, rewards, weights, most), []
    totals = [name for name in columns if name not in known and is_another_total(frame[name], arms)]
    trials = checks.checked_trials(frame[roles.trials], rewards)
    return trial_rows(frame[columns].drop(columns=totals), arms, rewards, trials, most), totals


def _about_dominant_reward(rewards: pd.Series) -> list[str]:
    if (value := dominant_reward(rewards.to_numpy())) is None:
        return []
    rows = rewards.index[rewards == value].unique()
    recurs = f" and on {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return [
        f"{'the reward' if rewards.name is None else repr(rewards.name)} is {value:.10g} at row {rows[0]}"
        f"{recurs}, which outweighs all other rewards together, so it may decide which arm looks best; if it "
        "is a placeholder or a mistake, drop or correct it"
    ]


def screening_of(log: Log) -> Screening:
    if log._screening is None:
        contexts = log.contexts.loc[:, ~log.contexts.columns.duplicated()]
        told = Declared(
            list(contexts) if log.candidates is None else (),
            log.period,
            log.cluster_indices if log.n_clusters < len(log) else None,
            log.allowed,
            with_own_chances(log).propensities if log.propensity_source == GIVEN else None,
            log.propensity_source,
        )
        table, candidates = pd.concat([contexts, log.others], axis=1), log.candidates or list(contexts)
        rewards = pd.Series(log.rewards, name=log.reward_name)
        log._screening = screen(table, candidates, log.arm_indices, rewards, told)
    return log._screening


def with_own_chances(log: Log) -> Log:
    """A changed copy, if the counts show that the propensities are one arm's chance on every row."""
    rows = offered(log).sum(axis=1) > 1
    is_open = log.propensity_source == GIVEN and log.propensity_of is None
    if not (found := is_open and of_the_played_arm(log.propensities[rows], log.arm_indices[rows])):
        return log
    mended = copy.copy(log)
    mended.propensities = log.propensities.copy()
    mended.propensities[rows], mended.propensity_of = found
    return mended


def offered(log: Log) -> np.ndarray:
    return np.ones((len(log), len(log.arms)), bool) if log.allowed is None else log.allowed


def _as_list(names: Sequence[Hashable]) -> list[Hashable]:
    return [names] if isinstance(names, str) else list(names)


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
            raise InputError(f"bandit_feedback has no {key!r}")
    contexts, position = checks.checked_contexts(log.get("context"), len(log["action"])), log.get("position")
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


def _offers(offers: pd.Series, actions: pd.Series) -> pd.DataFrame | pd.Series:
    """Flags as they are. Cells such as ``a|b`` become a boolean table, with a column per played arm."""
    codes, cells = pd.factorize(offers.astype(str))
    if not cells.str.contains("|", regex=False).any() and checks.as_flags(offers).notna().any():
        return offers
    listed = [{name.strip() for name in cell.split("|")} for cell in cells]
    arms = actions.drop_duplicates().tolist()
    table = np.array([[str(arm).strip() in names for arm in arms] for names in listed])
    return pd.DataFrame(table[codes], columns=pd.Index(arms, dtype=object))


def take_rows(log: Log, rows: np.ndarray) -> Log:
    """These rows of the log. A user drawn twice is still one user."""
    taken = copy.copy(log)
    for name in _BY_ROW:
        if getattr(log, name) is not None:
            setattr(taken, name, getattr(log, name)[rows])
    taken.contexts = log.contexts.iloc[rows].reset_index(drop=True)
    if log.others is not None:
        taken.others = log.others.iloc[rows].reset_index(drop=True)
    return taken


def part_of(log: Log, rows: np.ndarray) -> Log:
    """These rows as a log of their own."""
    part = take_rows(log, rows)
    part.cluster_indices = pd.factorize(part.cluster_indices)[0]
    return part


def costs_as_rewards(log: Log, may_shift: bool = True) -> Log:
    """The log with its costs turned over, so that more is better. Those of 0 or 1 stay so, if they may."""
    turned = copy.copy(log)
    turned.rewards = (may_shift and np.isin(log.rewards, (0, 1)).all()) - log.rewards
    return turned
