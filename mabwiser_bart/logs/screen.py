"""The one screen of a log's columns: what each says about the design, and which may serve as the context.

A column that predicts the arm is a stratum, a cluster, a time, a later outcome, or chance. Where the data do
not say which, it is left undecided, and the answer is worked out both ways.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ..display.phrases import joined
from ..tables import meaning
from ..tables.cells import loose_spelling
from ..tables.dates import are_dates, are_packed_dates, moments_of
from ..tables.table import Table
from .assignment import (
    BEYOND_CHANCE,
    ESTIMATED,
    NOTICEABLE,
    RANDOMISED,
    UNLIKELY,
    Assignment,
    arm_shares,
    calibrated,
    codes_of,
    could_be_propensities,
    effective_size,
    p_of_equal_counts,
    strata_of,
    value_groups,
)
from .roles import is_propensity_name

_LEVELS_WITHOUT_ORDER = 50  # more are taken in the order of their names, as ids are handed out
_MIN_EXPECTED = 7  # an outcome expected this often stays away by chance once in a thousand times
_EXCEPTIONS = 0.01  # of the expected count: real logs hold a few rows that contradict their own rules
_EXCEPTIONS_OF_AN_OUTCOME = 0.1  # a few buy without a click
_MIN_SHARE = 0.25
_MIN_USUAL_SHARE = 0.05
_COPY_CORRELATION, _CLOSE_CORRELATION = 0.98, 0.9
_MIN_ROWS = 20
_OF_A_CHANCE = re.compile(r"prob|propensity|pscore|chance|^p$")
_NOTHING = {"", "0", "0.0", "false", "n", "no", "none"}
LATER = "seems written after the decision"  # models' files hold this reason
UNDECIDED = "differs between the arms"
UNIT = "names the users"
CHANCE = "the arm's chance"
_MOST_ROWS = 100_000  # for the signs of a later column
_MOVED = 0.01  # the chance of so strong a link to the arm, for one column that looks like an outcome
_ALIKE = 0.5  # a rank correlation with the reward that few traits reach
MIN_UNITS_PER_ARM = 4
_MANY_UNITS = 20  # with so many, taking them for units costs little even if they are none
_ONE_ARM = 0.9  # of the pairs of a unit's rows, beyond chance: real tests let a few users change arms
_COARSE = 10


class Evidence(NamedTuple):
    """A column that may tell how the arms were given."""

    values: pd.Series  # numbers, if it has an order
    is_date: bool
    is_id: bool


def evidence_of(name: Hashable, values: pd.Series, *, is_context: bool) -> Evidence:
    """A column that may be context has been read already. Any other may still be the file's text."""
    values = _hashable(values.reset_index(drop=True))
    if (dates := as_dates(name, values)) is not None:
        return Evidence(dates, True, False)
    is_id = meaning.names_an_id(str(name))
    if not is_context and not pd.api.types.is_numeric_dtype(values):
        is_useless = meaning.why_useless(str(name), values.astype("category")) is not None
        is_id |= is_useless and values.notna().all()
        values = _ordered(values)
    return Evidence(values, False, is_id)


def unread_columns(table: Table, read: Collection[str]) -> dict[str, pd.Series]:
    """The file's other columns, as their text."""
    typed = table.as_typed()
    cells = {name: typed.iloc[:, at] for at, name in enumerate(table.names) if name not in read}
    return {name: values.mask(values == "") for name, values in cells.items()}


def why_no_context(name: Hashable, values: pd.Series) -> str | None:
    """As for a column of a file."""
    values = _hashable(values)
    if as_dates(name, values) is not None:
        return "dates or times"
    is_number = pd.api.types.is_numeric_dtype(values)
    return meaning.why_useless(str(name), values.astype(float if is_number else "category"))


def as_dates(name: Hashable, values: pd.Series) -> pd.Series | None:
    """Numbers in the order of time, if it holds dates."""
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return values.rank(method="dense")
    codes, distinct = pd.factorize(values)
    cells = [str(cell).removesuffix(".0") for cell in distinct[:1000]]
    if not (are_dates(str(name), cells) or are_packed_dates(str(name), cells)):
        return None
    times = pd.Series(moments_of(distinct.astype(str).tolist()))
    if times.isna().mean() > 0.1:
        return _ordered(values)
    return pd.Series(np.append(times.rank(method="dense"), np.nan)[codes])


def _ordered(values: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(values)
    texts = pd.Series(distinct.astype(str), dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce")
    if numbers.notna().all() and numbers.is_unique:
        return pd.Series(np.append(numbers.astype(float), np.nan)[codes])
    if len(texts) <= _LEVELS_WITHOUT_ORDER:
        return values
    ranks = texts.str.rjust(min(texts.str.len().max(), 100)).rank(method="first")  # u9 comes before u10
    return pd.Series(np.append(ranks, np.nan)[codes])


def _hashable(values: pd.Series) -> pd.Series:
    try:
        pd.factorize(values)
    except TypeError:  # lists or dicts
        return values.astype(str)
    return values


def equal_rows(*parts: pd.DataFrame | pd.Series) -> np.ndarray:
    """Codes from 0, equal for rows that are equal in all columns."""
    columns = [codes_of(_hashable(values)) for part in parts for _, values in pd.DataFrame(part).items()]
    table = pd.DataFrame(dict(enumerate([np.zeros(len(parts[0]), int), *columns])))
    return pd.factorize(pd.util.hash_pandas_object(table, index=False))[0]


def is_part_of_the_arm(column: Evidence, arms: np.ndarray, clusters: np.ndarray) -> bool:
    """Whether an arm fixes it, as it does a title or a dose, or an opening of a mail that was not sent.

    An arm that is merely confined to one value, such as a region, may as well have been given by it.
    """
    codes = codes_of(column.values)
    rows = np.unique(_units_of(codes, clusters), return_index=True)[1]
    values, codes, arms = column.values.iloc[rows], codes[rows], arms[rows]
    usual, n_others, n_expected = _usual_values(arms, codes)
    is_constant = n_others <= _EXCEPTIONS * n_expected
    is_fixed = is_constant & (n_expected >= _MIN_EXPECTED)
    if (is_fixed & np.isin(usual, codes[_is_nothing(values)])).any():
        return True
    if column.is_date or n_expected[is_constant].sum() < 2 * _MIN_EXPECTED:
        return False
    is_own = np.bincount(codes)[usual] - (np.bincount(arms) - n_others) <= _EXCEPTIONS * n_expected
    return bool(is_constant.all() or (is_constant & is_own).any())


def relation_to_reward(
    values: pd.Series, rewards: pd.Series, arms: np.ndarray, clusters: np.ndarray
) -> Literal["follows", "settles", "tracks", None]:
    """A column "follows" the reward if it copies it or occurs only with it, as an amount does a purchase.

    It "settles" the reward if some of its values rule an event in or out. So does a visit, but also having
    the app. One that "tracks" the reward may measure it again, or before. Others only shift the odds.
    """
    if (correlation := rank_correlation(values, rewards)) > _COPY_CORRELATION:
        return "follows"
    otherwise: Literal["tracks", None] = "tracks" if correlation > _CLOSE_CORRELATION else None
    usual, counts = rewards.to_numpy(), codes_of(rewards)
    is_event = counts != np.bincount(counts).argmax()  # a click, a purchase
    if rewards.nunique() > 2:  # a profit has its arm's cost taken off
        is_event = counts != _usual_values(arms, counts)[0][arms]
    if not 0 < is_event.mean() <= 1 - _MIN_USUAL_SHARE:
        return otherwise
    if not usual[is_event].any():
        is_event = ~is_event
    units = _units_of(codes_of(values), clusters)
    rows_of_unit = np.bincount(units)[units]

    def lacking(groups: np.ndarray, outcome: np.ndarray, exceptions: float) -> np.ndarray:
        """Per group, whether the outcome stays away from it."""
        sizes, seen = np.bincount(groups), np.bincount(groups, outcome)
        n_units, rate = np.bincount(groups, 1 / rows_of_unit), outcome.mean()
        is_rare = (seen <= exceptions * sizes * rate) & (sizes > 0)
        if not is_rare.any():
            return is_rare
        n_seen = np.ceil(seen * n_units / np.maximum(sizes, 1))
        return is_rare & (bdtr(n_seen, n_units.round().astype(int), rate) <= np.exp(-_MIN_EXPECTED))

    occurs = 1 * ~_is_nothing(values)
    if occurs.any() and not occurs.all():
        exceptions = _EXCEPTIONS_OF_AN_OUTCOME if occurs.mean() <= is_event.mean() else _EXCEPTIONS
        if lacking(occurs, ~is_event, exceptions)[1]:
            return "follows"
    groups = value_groups(values, bins=min(10, max(2, len(values) // 40)))
    without_event, with_event = (lacking(groups, each, _EXCEPTIONS)[groups] for each in (is_event, ~is_event))
    if without_event.any() and with_event.any() and (without_event | with_event).mean() > 1 - _MIN_SHARE:
        return "follows"
    is_settled = max(without_event.mean(), with_event.mean()) >= _MIN_SHARE
    if is_settled or any(lacking(occurs, each, _EXCEPTIONS).any() for each in (is_event, ~is_event)):
        return "settles"
    return otherwise


def is_logged_chance(name: Hashable, values: pd.Series, arms: np.ndarray) -> bool:
    """By its name alone if that says no more. A name such as churn_probability needs the values to fit."""
    if is_propensity_name(name):
        return True
    if not _OF_A_CHANCE.search(loose_spelling(str(name))) or not pd.api.types.is_numeric_dtype(values):
        return False
    return could_be_propensities(values.to_numpy(float, na_value=np.nan), arms)


def is_named_like(name: Hashable, reward: Hashable) -> bool:
    """Whether it has the reward's name but for a number or a span of time, as back_day_7 has back_day_1's."""

    def stem(text: Hashable) -> list[str]:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())
        spans = r"[hdwm]|(hour|day|week|month|year)s?|in|at|after|next|later|total"
        return [word for word in words if not re.fullmatch(spans, word)]

    return bool(stem(name)) and stem(name) == stem(reward)


def _usual_values(arms: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per arm: its commonest value, its rows with another, and how many chance would give."""
    width, sizes = codes.max() + 1, np.bincount(arms)
    cells, counts = np.unique(arms * width + codes, return_counts=True)
    order = np.argsort(counts, kind="stable")  # so the largest is assigned last
    usual, n_usual = np.zeros((2, len(sizes)), int)
    usual[cells[order] // width], n_usual[cells[order] // width] = cells[order] % width, counts[order]
    shares = np.bincount(codes)[usual] / len(codes)
    return usual, sizes - n_usual, np.maximum(sizes - 1, 0) * (1 - shares)


def _is_nothing(values: pd.Series) -> np.ndarray:
    """Where it says that nothing happened."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float, na_value=0) == 0
    codes, distinct = pd.factorize(values)
    return np.append([str(value).lower() in _NOTHING for value in distinct], True).astype(bool)[codes]


def _units_of(codes: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """A trait of the user is seen once per user, however many rows repeat it."""
    of_user = np.zeros(clusters.max() + 1, int)
    of_user[clusters] = codes
    return clusters if (of_user[clusters] == codes).all() else np.arange(len(codes))


def rank_correlation(values: pd.Series, rewards: pd.Series) -> float:
    if not pd.api.types.is_numeric_dtype(values) or values.count() < _MIN_ROWS:
        return 0.0
    own, known = values.dropna().astype(float).rank(), rewards[values.notna()].rank()
    return abs(np.corrcoef(own, known)[0, 1]) if min(own.std(), known.std()) > 0 else 0.0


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
    like_outcomes: list[Hashable] = field(default_factory=list)  # undeclared, and close to the reward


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
            found.warnings.append(f"column {name!r} is left out as {CHANCE}; if not, name it in `context`")
    later = _find_units(found, told, propensities)
    _find_outcomes(found, told, later, _find_strata(found, told, propensities), rewards)
    for name, role in later.items():
        if name in before:
            found.suspects.append(name)
            outcome = "if it was not known before the decision, the results are wrong"
        else:
            found.left_out[name] = LATER
            outcome = "it is left out; if it was known before the decision, name it in `context`"
        if name in candidates:
            found.warnings.append(f"column {name!r} gives away the {role}: {outcome}")

    moved = [name for name in found.predictors if name not in before and name not in later]
    surely_moved = [name for name in moved if found.predictors[name] < BEYOND_CHANCE and name in candidates]
    if told.source == ESTIMATED:  # without them, their effect would be taken for the arm's
        moved = [name for name in moved if name not in candidates]
        if surely_moved:
            found.warnings.append(
                f"the arms differ in {joined(map(repr, surely_moved), 20)}, which the logger is taken to "
                "have chosen by; name any column that was written after the decision in `after`"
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
    return bool(with_all_arms.any() and p_of_equal_counts(with_all_arms) > UNLIKELY)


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
        sampled = values[every].reset_index(drop=True)
        relation = relation_to_reward(sampled, earned, assignment.arms[every], found.clusters[every])
        is_named_so = rewards.name is not None and is_named_like(name, rewards.name)
        if name not in before and (relation or is_named_so or rank_correlation(sampled, earned) > _ALIKE):
            found.like_outcomes.append(name)
        if relation == "follows":
            later[name] = "reward"
        elif name in before or not (relation or is_named_so):
            continue
        elif relation and has_no_strata and assignment.chance_of(values) < _MOVED:
            later[name] = "reward"
        elif name in candidates:
            settles = relation == "settles" and not is_named_so
            sign = "settles some rows' reward" if settles else "looks like the reward, measured later"
            found.warnings.append(f"column {name!r} {sign}; if it was written afterwards, name it in `after`")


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
