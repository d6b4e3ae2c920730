"""Any column of a log in the form that the tests of its design take, and the signs that it came later."""

import re
from collections.abc import Collection, Hashable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...logs.roles import is_propensity_name
from ...tables import meaning
from ...tables.cells import loose_spelling
from ...tables.dates import are_dates, are_packed_dates, moments_of
from ...tables.table import Table
from .dependence import codes_of, value_groups
from .propensities import could_be_propensities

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
        chance = stats.binom.logcdf(np.ceil(seen * n_units / np.maximum(sizes, 1)), n_units.round(), rate)
        return is_rare & (chance <= -_MIN_EXPECTED)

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
