"""The period of each row of a table, from a column of dates, numbers or names."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ..bart.data.rows import evenly_spaced
from ..contexts.periods import COUNTS_ON, across_years, as_period, date_of, year_length
from ..display.phrases import count_of
from ..errors import InputError
from ..tables.cells import is_gap
from ..tables.dates import MONTH_FIRST, are_dates, are_packed_dates, days_of, days_of_serials
from ..tables.table import Table

DATES, NUMBERS, NAMES = "dates", "numbers", "names"
_MOST_DAYS = 92  # a first log that spans more is grouped by week
_FIRST_MONDAY = 4  # of 1970, in days
_ROWS_TESTED, _SPANS_TESTED, _BEYOND_CHANCE = 50_000, 24, 0.01


class Calendar(NamedTuple):
    """How a campaign reads its periods."""

    kind: str | None = None
    days: int = 0  # in a period of dates: 1 or 7
    order: str | None = None  # of day and month, if a file has shown it
    latest: float | None = None  # of numbers, which may start again each year

    def first_day(self, days: np.ndarray) -> np.ndarray:
        return days - (days - _FIRST_MONDAY) % self.days


class Periods(NamedTuple):
    """``columns`` has each row's ``period`` as a number, its ``period_name``, and its ``day`` since 1970."""

    columns: dict[str, np.ndarray]
    calendar: Calendar
    note: str  # on how they were read


def name_of_period(periods: np.ndarray, calendar: Calendar) -> np.ndarray:
    codes, distinct = pd.factorize(periods)
    names = [
        str(date_of(period).date()) if calendar.days else f"{period:.12g}" for period in distinct.tolist()
    ]
    return np.array([*names, None], object)[codes]


def read_periods(name: str, cells: np.ndarray, calendar: Calendar) -> Periods:
    codes, distinct = pd.factorize(cells)
    is_given = np.array([not is_gap(cell) for cell in distinct], bool)
    codes, texts = np.where(is_given, is_given.cumsum() - 1, -1)[codes], distinct[is_given].tolist()
    names = np.array([*texts, None], object)[codes]
    if not texts:
        return Periods({}, calendar, "")
    days, order = (None, None) if calendar.kind == NAMES else days_of(name, texts, calendar.order)
    if days is None and (calendar.kind == DATES or (not calendar.kind and are_packed_dates(name, texts))):
        days = days_of_serials(texts)
    if days is not None:
        calendar = Calendar(
            DATES, calendar.days or (1 if np.ptp(days) <= _MOST_DAYS else 7), order, COUNTS_ON
        )
        days = np.append(days, np.nan)[codes]
        periods = calendar.first_day(days)
        first, last = (date_of(day).date() for day in (np.nanmin(periods), np.nanmax(periods)))
        unit, n_periods = "day" if calendar.days == 1 else "week, from Monday", len(pd.factorize(periods)[1])
        columns = {"period": periods, "period_name": name_of_period(periods, calendar), "day": days}
        return Periods(columns, calendar, f"{name!r} by {unit}; {n_periods:,} here, from {first} to {last}")
    values, counted = list(map(as_period, texts)), f"{count_of(len(texts), 'value')} of {name!r}"
    word = next((value for value in values if isinstance(value, str)), None)
    if calendar.kind == DATES or (calendar.kind == NUMBERS and word is not None):
        raise InputError(
            f"the model's periods are {calendar.kind}, and column {name!r} has {word or texts[0]!r}"
        )
    if word is not None or calendar.kind == NAMES:
        return Periods(
            {"period_name": names},
            Calendar(NAMES),
            f"{counted}, ordered by their numbers or else as they appear",
        )
    periods, latest = across_years(
        np.array([*values, np.nan], float)[codes], year_length(name), calendar.latest
    )
    return Periods(
        {"period": periods, "period_name": names},
        Calendar(NUMBERS, latest=latest),
        f"{counted}, ordered by value",
    )


def confounding_dates(
    table: Table, names: Sequence[str], arms: np.ndarray, rewards: np.ndarray
) -> Periods | None:
    """Of the column of dates that best predicts both the arm and the reward, if any does."""
    rows, found = evenly_spaced(len(arms), _ROWS_TESTED), {}
    rows = rows[~np.isnan(rewards[rows])]
    for name in names:
        top = table.texts(name, slice(1000)).tolist()
        if are_dates(name, top) or are_packed_dates(name, top):
            for order in (None, MONTH_FIRST):  # either order groups the rows alike
                with suppress(InputError):
                    periods = read_periods(name, table.texts(name, rows), Calendar(order=order))
                    found[name, order] = _chance_of_links(
                        periods.columns["period"], arms[rows], rewards[rows]
                    )
                    break
    if not found or found[best := min(found, key=found.__getitem__)] > _BEYOND_CHANCE:
        return None
    with suppress(InputError):
        periods = read_periods(best[0], table.texts(best[0]), Calendar(order=best[1]))
        return periods._replace(columns={name: periods.columns[name] for name in ("period", "period_name")})
    return None


def _chance_of_links(periods: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> float:
    """The larger of two p-values: Pearson's for the arms' shares, and that of the rewards' variance."""
    periods = np.nan_to_num(periods)
    edges = np.quantile(periods, np.linspace(0, 1, _SPANS_TESTED)) if len(periods) else periods
    spans, arms = (
        pd.factorize(np.searchsorted(edges, periods) + np.searchsorted(edges, periods, "right"))[0],
        pd.factorize(arms)[0],
    )
    n_rows, n_spans, n_arms = len(arms), spans.max(initial=0) + 1, arms.max(initial=0) + 1
    if min(n_spans, n_arms) < 2 or n_rows <= n_spans or not np.ptp(rewards):
        return 1.0
    counts = np.bincount(spans * n_arms + arms, minlength=n_spans * n_arms).reshape(n_spans, n_arms)
    expected = np.outer(sizes := counts.sum(axis=1), counts.sum(axis=0)) / n_rows
    of_arms = chdtrc((n_spans - 1) * (n_arms - 1), (np.square(counts - expected) / expected).sum())
    centred = (rewards - rewards.mean()) / np.ptp(rewards)
    between = (np.square(np.bincount(spans, centred)) / sizes).sum()
    within = max(centred @ centred - between, 1e-300) / (n_rows - n_spans)
    return float(max(of_arms, fdtrc(n_spans - 1, n_rows - n_spans, between / (n_spans - 1) / within)))
