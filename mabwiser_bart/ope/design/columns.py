"""Any column of a log, ids and dates included, in the form that the tests of its design take."""

import warnings
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.tables.reading import meaning
from mabwiser_bart.tables.table import Table

_LEVELS_WITHOUT_ORDER = 50  # more are taken in the order of their names, as ids are handed out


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
        is_id |= (
            meaning.why_useless(str(name), values.astype("category")) is not None and values.notna().all()
        )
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
    if not (meaning.are_dates(str(name), cells) or meaning.are_packed_dates(str(name), cells)):
        return None
    texts = pd.Series(distinct.astype(str), dtype=object)
    with warnings.catch_warnings(action="ignore"):
        readings = [
            pd.to_datetime(texts, errors="coerce", dayfirst=first, utc=True) for first in (False, True)
        ]
    # Of 01/03 to 09/03 as days or as months, the reading that leaves no cell out, and then the shorter.
    times = min(readings, key=lambda each: (each.isna().sum(), each.max() - each.min()))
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


def codes_of(values: pd.Series) -> np.ndarray:
    """Equal for equal values, of which missing is one. Numbers keep their order."""
    return pd.factorize(values, sort=pd.api.types.is_numeric_dtype(values))[0] + 1
