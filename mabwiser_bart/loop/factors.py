"""The person and the period of each row of a table, for a model that has them."""

import warnings
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.contexts.periods import BY_FILE, as_period, date_of
from mabwiser_bart.loop.dates import needs_order, shown_order, written_date
from mabwiser_bart.phrases import count_of
from mabwiser_bart.tables.reading import meaning
from mabwiser_bart.tables.reading.cells import is_gap, plain
from mabwiser_bart.tables.table import Table

_MOST_DAYS = 92  # a first log that spans more is grouped by week
_FIRST_MONDAY = 4  # of 1970, in days


class Calendar(NamedTuple):
    """How a model reads its dates."""

    days: int  # in a period: 1 or 7
    order: str | None  # of day and month, if a file has shown it


class FactorColumns(NamedTuple):
    values: dict[Hashable, np.ndarray]  # by the bandit's label; a row or column that lacks one is missing
    calendar: Calendar | None
    note: str | None  # on how the periods were read


def factor_labels(learner: Learner) -> tuple[Hashable, Hashable]:
    """The user's and the period's, or None."""
    if (schema := learner.schema) is None:
        return learner.settings.user, learner.settings.period
    user, period = (
        None if column is None else schema.labels[column] for column in (schema.user, schema.period)
    )
    return user, period


def read_factors(learner: Learner, table: Table, calendar: Calendar | None, is_log: bool) -> FactorColumns:
    """A log must have the columns. A table to decide for is then of strangers, or of the latest period."""
    (user, period), values, note = factor_labels(learner), {}, None
    missing = np.full(len(table.rows), np.nan)
    if user is not None:
        if is_log or table.has(str(user)):
            values[user] = _people(learner, _cells(table, str(user), "the user"))
        else:
            warnings.warn(f"there is no column {user!r}, so every row is taken for a stranger", stacklevel=1)
            values[user] = missing
    if period == BY_FILE:
        values[period] = np.full(len(missing), _next_file(learner)) if is_log else missing
    elif period is not None and (is_log or table.has(str(period))):
        values[period], calendar, note = _periods(
            str(period), _cells(table, str(period), "the period"), calendar
        )
    elif period is not None:
        values[period] = missing
    return FactorColumns(values, calendar, note)


def with_factors(
    learner: Learner, contexts: pd.DataFrame, factors: Mapping[Hashable, np.ndarray]
) -> pd.DataFrame:
    """In the bandit's order of columns, since one that Python fitted may know them by that alone."""
    if not factors:
        return contexts
    added = pd.DataFrame({label: pd.Series(values, dtype=values.dtype) for label, values in factors.items()})
    joined = pd.concat([contexts, added], axis=1)
    return joined[learner.schema.labels] if learner.schema else joined


def _cells(table: Table, name: str, role: str) -> pd.Series:
    cells = table.as_typed().iloc[:, table.names.index(table.find(name))].str.strip()
    if table.find(name) not in table.readings:
        table.leave_out(name, f"{role}, which has effects of its own")
    return cells


def _people(learner: Learner, cells: pd.Series) -> np.ndarray:
    """In the spelling that the model knows, since a spreadsheet drops leading zeros."""
    schema = learner.schema
    known = schema.levels[schema.user] if schema and schema.user is not None else {}
    codes, names = pd.factorize(cells.to_numpy(object))
    spelled = (
        {plain(str(level)): level for level in known} if any(name not in known for name in names) else {}
    )
    people = [
        None if is_gap(name) else name if name in known else spelled.get(plain(name), name) for name in names
    ]
    return np.array(people, object)[codes]


def _next_file(learner: Learner) -> float:
    if learner.schema is None or not learner.history.n_rows:
        return 1.0
    return float(np.nanmax(learner.history.rows.contexts[:, learner.schema.period], initial=0) + 1)


def _periods(
    name: str, cells: pd.Series, calendar: Calendar | None
) -> tuple[np.ndarray, Calendar | None, str]:
    codes, distinct = pd.factorize(cells.mask(cells.map(is_gap)).to_numpy(object))
    days, order = _days(name, distinct.tolist(), calendar.order if calendar else None)
    if days is None or not len(days):
        if calendar and len(distinct):
            raise ValueError(f"the model's periods are dates, and column {name!r} has {distinct[0]!r}")
        way = (
            "by value" if not any(isinstance(as_period(cell), str) for cell in distinct) else "as they appear"
        )
        note = f"Periods: {count_of(len(distinct), 'value')} of {name!r}, ordered {way}."
        return np.array([*distinct, None], object)[codes], calendar, note
    calendar = Calendar(calendar.days if calendar else 1 if np.ptp(days) <= _MOST_DAYS else 7, order)
    days -= (days - _FIRST_MONDAY) % calendar.days
    first, last = (date_of(day).date() for day in (days.min(), days.max()))
    unit = "day" if calendar.days == 1 else "week, from Monday"
    note = f"Periods: {name!r} by {unit}; {len(set(days)):,} here, from {first} to {last}."
    return np.append(days, np.nan)[codes], calendar, note


def _days(name: str, cells: list[str], order: str | None) -> tuple[np.ndarray | None, str | None]:
    """Since 1970, or None unless these are dates. With the order of day and month, if it is known."""
    if dates := [date for date in map(written_date, cells) if date]:
        if len(dates) < len(cells):
            other = next(cell for cell in cells if not written_date(cell))
            raise ValueError(f"column {name!r} holds dates, but {other!r} is none; write it as 2026-03-04")
        if not (order := shown_order(dates) or order) and needs_order(dates):
            raise ValueError(
                f"the dates in column {name!r} may have the day or the month first; write them as 2026-03-04"
            )
        cells = [date.day_text(order) for date in dates]
    elif not meaning.are_packed_dates(name, cells):
        return None, order
    elif all(cell.isdecimal() and len(cell) in (10, 13) and cell[0] == "1" for cell in cells):  # Unix times
        return np.array([int(cell[:10]) // 86_400 for cell in cells], float), order
    elif all(cell.isdecimal() and len(cell) == 8 and cell[:2] in ("19", "20") for cell in cells):
        cells = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    else:
        return None, order
    days = list(map(as_period, cells))
    if wrong := [day for day in days if isinstance(day, str)]:
        raise ValueError(f"column {name!r} has the date {wrong[0]}, which does not exist")
    return np.array(days, float), order
