"""The one screen of a log's columns: what each says about the design, and which may serve as the context.

A column that predicts the arm is a stratum, a cluster, a time, a later outcome, or chance. Where the data do
not say which, it is left undecided, and the answer is worked out both ways.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...display.phrases import joined
from .columns import (
    Evidence,
    equal_rows,
    evidence_of,
    is_logged_chance,
    is_named_like,
    is_part_of_the_arm,
    relation_to_reward,
)
from .dependence import (
    BEYOND_CHANCE,
    NOTICEABLE,
    UNLIKELY,
    Assignment,
    codes_of,
    effective_size,
    value_groups,
)
from .propensities import ESTIMATED, RANDOMISED, arm_shares, calibrated, strata_of

LATER = "seems written after the decision"  # models' files hold this reason
UNDECIDED = "differs between the arms"
UNIT = "names the users"
CHANCE = "the arm's chance"
_MOST_ROWS = 100_000  # for the signs of a later column
_MOVED = 0.01  # the chance of so strong a link to the arm, for one column that looks like an outcome
MIN_UNITS_PER_ARM = 4
_MANY_UNITS = 20  # with so many, taking them for units costs little even if they are none
_ONE_ARM = 0.9  # of the pairs of a unit's rows, beyond chance: real tests let a few users change arms
_COARSE = 10


@dataclass(frozen=True)
class Declared:
    """What the user has said of the columns. Those written after the decision are not passed at all."""

    before: Collection[Hashable] = ()  # known before the decision
    period: Hashable | None = None
    users: np.ndarray | None = None  # each row's, numbered from 0
    offered: np.ndarray | None = None  # (row, arm)
    propensities: np.ndarray | None = None  # None for each arm's share
    source: str = ESTIMATED  # of the propensities. With ESTIMATED the logger may have chosen by any candidate


class Units(NamedTuple):
    """Those that got their arms together: users, or whole schools, branches or days."""

    column: Hashable | None  # None for rows that are equal in all columns
    indices: np.ndarray
    keep_their_arm: bool


@dataclass
class Screening:
    columns: dict[Hashable, Evidence]
    candidates: Collection[Hashable]
    arms: np.ndarray
    clusters: np.ndarray
    units: Units | None = None  # if the log shows other units than those declared
    predictors: dict[Hashable, float] = field(default_factory=dict)  # of the arm, with chance's share in it
    context: list[Hashable] = field(default_factory=list)
    left_out: dict[Hashable, str] = field(default_factory=dict)  # of the candidates, with the reason
    strata: list[Hashable] = field(default_factory=list)  # known before, and the arms' shares differ by them
    undecided: list[Hashable] = field(default_factory=list)  # known before or not; the strongest first
    warnings: list[str] = field(default_factory=list)
    suspects: list[Hashable] = field(default_factory=list)  # declared to be known before, against the signs


def screen(
    table: pd.DataFrame,
    candidates: Collection[Hashable],
    arms: np.ndarray,
    rewards: pd.Series,
    told: Declared,
) -> Screening:
    """Look at every column of the table. The context is chosen among the `candidates`."""
    columns = {name: evidence_of(name, table[name], is_context=name in candidates) for name in table}
    before = [name for name in columns if name in told.before or name == told.period]
    propensities = arm_shares(arms, told.offered) if told.propensities is None else told.propensities
    told = replace(told, before=before)
    found = Screening(columns, candidates, arms, np.arange(len(arms)) if told.users is None else told.users)
    for name in [name for name in table if name not in before and is_logged_chance(name, table[name], arms)]:
        del columns[name]
        if name in candidates:
            found.left_out[name] = CHANCE
            found.warnings.append(f"column {name!r} is left out as {CHANCE}; if not, name it in --context")
    later = _find_units(found, told, propensities)
    _find_outcomes(found, told, later, _find_strata(found, told, propensities), rewards)
    for name, role in later.items():
        if name in before:
            found.suspects.append(name)
            outcome = "if it was not known before the decision, the results are wrong"
        else:
            found.left_out[name] = LATER
            outcome = "it is left out; if it was known before the decision, name it in --context"
        if name in candidates:
            found.warnings.append(f"column {name!r} gives away the {role}: {outcome}")

    moved = [name for name in found.predictors if name not in before and name not in later]
    surely_moved = [name for name in moved if found.predictors[name] < BEYOND_CHANCE and name in candidates]
    if told.source == ESTIMATED:  # without them, their effect would be taken for the arm's
        moved = [name for name in moved if name not in candidates]
        if surely_moved:
            found.warnings.append(
                f"the arms differ in {joined(map(repr, surely_moved), 20)}, which the logger is taken to "
                "have chosen by; name any column that was written after the decision in --after"
            )
    else:
        found.left_out |= dict.fromkeys(surely_moved, UNDECIDED)
    found.undecided = moved
    if found.units and found.units.column not in before and told.source != ESTIMATED:
        found.left_out.setdefault(found.units.column, UNIT)
    found.left_out = {name: reason for name, reason in found.left_out.items() if name in candidates}
    found.context = [name for name in candidates if name not in found.left_out]
    return found


def _find_units(found: Screening, told: Declared, propensities: np.ndarray) -> dict[Hashable, str]:
    """Settle the units, and what predicts their arms. Return the columns that are part of the arm."""
    candidates, before, arms = found.candidates, told.before, found.arms
    columns, assignment = found.columns, Assignment(arms, propensities, found.clusters)
    with_overlap: dict[Hashable, float] = {}  # units whose rows differ in arm may be strata too

    def take(units: Units) -> Assignment:
        found.units, found.clusters = units, units.indices
        if units.column is not None and not units.keep_their_arm:
            chance = assignment.chance_of(columns[units.column].values) * len(columns)
            with_overlap.update({units.column: chance} if chance < NOTICEABLE else {})
        return Assignment(arms, propensities, units.indices)

    unnamed = {name: column for name, column in columns.items() if name not in before}
    if told.users is None and (user := recurring_id(unnamed, assignment)):
        assignment = take(user)
    predictors = _predictors(columns, assignment)
    of_arm = {
        name: "action"
        for name, column in columns.items()
        if (name in predictors or (name in candidates and assignment.is_randomised))
        and name != told.period
        and is_part_of_the_arm(column, assignment.arms, found.clusters)
        and not _may_be_a_stage(column, assignment, told, name in before)
    }
    contexts = [columns[name].values for name in candidates if name in columns and name not in of_arm]
    others = {name: columns[name] for name in predictors if name not in of_arm}
    if units := units_by_arm(others, contexts, assignment):
        predictors = _predictors(columns, take(units))
    for name in list(predictors):
        column = columns[name]
        is_numbering = column.values.is_unique and not column.is_date and name not in (*candidates, *before)
        if is_numbering and divides_the_arms(column.values, arms):  # an export, numbered arm after arm
            del predictors[name]
    found.predictors = with_overlap | predictors
    return of_arm


def _may_be_a_stage(column: Evidence, assignment: Assignment, told: Declared, is_declared: bool) -> bool:
    """An arm that is confined to one value may have been retired, or come late. It then has fewer rows."""
    if told.source == ESTIMATED or assignment.has_equal_shares:
        return False
    counts = pd.crosstab(codes_of(column.values), assignment.arms).to_numpy()
    if is_declared:
        return bool(np.count_nonzero(counts, axis=1).max() > 1)
    with_all_arms = counts[counts.all(axis=1)].sum(axis=0)
    return bool(with_all_arms.any() and stats.chisquare(with_all_arms).pvalue > UNLIKELY)


def _find_strata(found: Screening, told: Declared, propensities: np.ndarray) -> Assignment:
    """Settle the declared columns to adjust for. Return the assignment within them."""
    candidates, before, arms = found.candidates, told.before, found.arms
    assignment = Assignment(arms, propensities, found.clusters)
    modelled = candidates if told.source == ESTIMATED else ()
    found.strata = [name for name in before if name in found.predictors and name not in modelled]
    is_experiment = assignment.is_randomised or told.source == RANDOMISED
    if told.period is not None and is_experiment and told.period not in found.strata:
        is_unit = found.units and found.units.column == told.period and found.units.keep_their_arm
        found.strata += [] if is_unit else [told.period]
    if found.strata and (others := [name for name in found.predictors if name not in before]):
        # A column may predict the arm only through the strata.
        strata = strata_of([found.columns[name].values for name in found.strata], arms, told.offered)
        assignment = Assignment(arms, calibrated(propensities, arms, strata, told.offered), found.clusters)
        found.predictors = _predictors({name: found.columns[name] for name in others}, assignment)
    return assignment


def _find_outcomes(
    found: Screening, told: Declared, later: dict[Hashable, str], assignment: Assignment, rewards: pd.Series
) -> None:
    """Add those that give away the reward to `later`, and warn of candidates that only resemble outcomes."""
    every = slice(None, None, -(-len(rewards) // _MOST_ROWS))
    candidates, before, earned = found.candidates, told.before, rewards[every].reset_index(drop=True)
    # A design with other shares in each stratum would hardly come to equal shares overall.
    has_no_strata = told.source != RANDOMISED or assignment.has_equal_shares
    for name, (values, is_date, _) in found.columns.items():
        if name in later or not (name in candidates or name in found.predictors):
            continue
        if is_date and values.notna().all():  # rewards may well stop from some day on
            continue
        relation = relation_to_reward(
            values[every].reset_index(drop=True), earned, assignment.arms[every], found.clusters[every]
        )
        is_named_so = rewards.name is not None and is_named_like(name, rewards.name)
        if relation == "follows":
            later[name] = "reward"
        elif name in before or not (relation or is_named_so):
            continue
        elif relation and has_no_strata and assignment.chance_of(values) < _MOVED:
            later[name] = "reward"
        elif name in candidates:
            settles = relation == "settles" and not is_named_so
            sign = "settles some rows' reward" if settles else "looks like the reward, measured later"
            found.warnings.append(f"column {name!r} {sign}; if it was written afterwards, name it in --after")


def _predictors(columns: Mapping[Hashable, Evidence], assignment: Assignment) -> dict[Hashable, float]:
    """With the chance of so strong a link to the arm among so many columns, the least first."""
    chances = {name: assignment.chance_of(column.values) * len(columns) for name, column in columns.items()}
    order = sorted(chances, key=chances.__getitem__)
    return {name: chances[name] for name in order if chances[name] < NOTICEABLE}


def recurring_id(columns: Mapping[Hashable, Evidence], assignment: Assignment) -> Units | None:
    """Of the ids that recur, the one with the most values."""
    units = {name: _unit_indices(column.values) for name, column in columns.items() if column.is_id}
    names = [name for name, indices in units.items() if _could_be_users(indices)]
    if not names:
        return None
    indices = units[name := max(names, key=lambda name: units[name].max())]
    return Units(name, indices, assignment.repeated_share_within(indices) > _ONE_ARM)


def units_by_arm(
    predictors: Mapping[Hashable, Evidence], contexts: Sequence[pd.Series], assignment: Assignment
) -> Units | None:
    """Groups of the present units that share their arm, by one of the arm's predictors or by all contexts."""
    groupings = {name: column.values for name, column in predictors.items()}
    if len(contexts) > 1:
        groupings[None] = pd.Series(equal_rows(*contexts))
    shares = {name: assignment.repeated_share_within(codes_of(values)) for name, values in groupings.items()}
    with_one_arm = [
        name
        for name, share in shares.items()
        if share > _ONE_ARM
        and groupings[name].groupby(assignment.arms).nunique().min() >= MIN_UNITS_PER_ARM
        and (name is None or predictors[name].is_id or not divides_the_arms(groupings[name], assignment.arms))
    ]
    if with_one_arm:
        name = min(with_one_arm, key=lambda name: groupings[name].nunique())
        return Units(name, _unit_indices(groupings[name]), True)
    # Rows may repeat without an id to show it. Their contexts then share arms beyond what strata explain.
    many = [
        name
        for name, share in shares.items()
        if 0 < share <= _ONE_ARM
        and effective_size(np.bincount(codes_of(groupings[name]))) >= _MANY_UNITS
        and groupings[name].groupby(assignment.clusters).nunique().max() == 1  # known users stay whole
    ]
    if many:
        coarse = [value_groups(column.values, _COARSE) for column in predictors.values()]
        strata = np.array([groups for groups in coarse if groups.max() <= _COARSE], int)
        strata = strata.reshape(-1, len(assignment.arms))
        chances = calibrated(assignment.propensities, assignment.arms, strata.T)
        adjusted = Assignment(assignment.arms, chances, assignment.clusters)
        left = {name: adjusted.repeated_share_within(codes_of(groupings[name])) for name in many}
        if left[name := max(left, key=left.__getitem__)]:
            return Units(name, _unit_indices(groupings[name]), False)
    return None


def divides_the_arms(values: pd.Series, arms: np.ndarray) -> bool:
    """Whether the arms hold separate ranges of a number, as when they followed one another in time."""
    if not pd.api.types.is_numeric_dtype(values):
        return False
    ranges = values.astype(float).groupby(arms).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((ranges[:-1, 1] <= ranges[1:, 0]).all())


def _could_be_users(indices: np.ndarray) -> bool:
    """A few large groups, such as shops, are units only if they keep their arm."""
    sizes = np.bincount(indices)
    is_fine = effective_size(sizes) >= _MANY_UNITS or len(sizes) >= len(indices) / _COARSE
    return _MANY_UNITS <= len(sizes) < len(indices) and is_fine


def _unit_indices(values: pd.Series) -> np.ndarray:
    """A row without a value is a unit of its own."""
    codes = pd.factorize(values)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]
