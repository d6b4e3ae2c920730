"""Columns that are not what their digits suggest: versions, codes and identifiers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .cells import Cell, is_gap

_SAMPLE = 1000
_FEWEST_ROWS = 20  # to tell an identifier from a feature
DOTTED = re.compile(r"\d{1,4}(\.\d{1,6}){0,3}", re.ASCII)
VERSION_WORDS = {"version", "ver", "build", "release", "firmware"}
_ID_WORDS = {"id", "uid", "uuid", "guid", "key"}
_OWNERS = r"customer|cust|client|user|member|account|order|patient|visitor|subscriber|invoice|ticket|phone"
_ID_NAME = re.compile(rf"({_OWNERS})(id|number|num|no|nr|code|ref)?")
_PEOPLE = {"client", "customer", "participant", "patient", "person", "subject", "user", "visitor"}
_CODE_WORDS = {"id", "code", "zip", "zipcode", "postcode", "plz", "sku"}


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def filled_sample(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells[:_SAMPLE] if not is_gap(cell)]


def are_versions(name: str, cells: Sequence[Cell]) -> bool:
    """Whether the distinct cells are versions, among which 3.10 follows 3.9 and is not 3.1."""
    if len(cells) > _SAMPLE:
        return False
    filled = filled_sample(cells)
    parts = [cell.split(".") for cell in filled if isinstance(cell, str) and DOTTED.fullmatch(cell)]
    minors = [each[1] for each in parts if len(each) > 1]
    if not minors or len(parts) < len(filled):
        return False
    if VERSION_WORDS.intersection(words_in(name)):
        return True
    if any(int(minor) > 40 or minor != str(int(minor)) for minor in minors):
        return False
    # Programs write decimals to one length, or else without a last zero.
    has_ten = any(len(minor) == 2 and minor[1] == "0" for minor in minors)
    return any(len(each) > 2 for each in parts) or (has_ten and min(map(len, minors)) == 1)


def _names_an_owner(name: str, filled: pd.Series) -> bool:
    """A bare noun such as "order" may also head a rank or a count, so small repeated numbers need more."""
    if not (parts := _ID_NAME.fullmatch("".join(words_in(name)))):
        return False
    return bool(parts[2]) or filled.dtype == "category" or filled.is_unique or filled.median() >= 1000


def names_an_id(name: str) -> bool:
    words = words_in(name)
    parts = _ID_NAME.fullmatch("".join(words))
    return words[-1] in _ID_WORDS or bool(parts and parts[2]) or "".join(words) in _PEOPLE


def why_useless(name: str, values: pd.Series) -> str | None:
    """The reason to leave a column of numbers or categories out of the context, if there is one."""
    filled = values.dropna()
    if filled.empty:
        return "empty"
    if len(values) < _FEWEST_ROWS:
        return None
    if isinstance(values.dtype, pd.CategoricalDtype):
        n_distinct = len(values.cat.categories)
        if n_distinct > 0.95 * len(values):
            return "different in every row" if n_distinct == len(values) else "different in nearly every row"
    elif (filled % 1).any():
        return None
    else:
        n_distinct = filled.nunique()
        if n_distinct == len(values) == np.ptp(filled.to_numpy()) + 1:
            return "counts the rows"
    is_named_so = words_in(name)[-1] in _ID_WORDS or _names_an_owner(name, filled)
    return "an identifier" if is_named_so and n_distinct >= max(_FEWEST_ROWS, len(values) / 10) else None


def why_not_numbers(name: str, values: pd.Series) -> str | None:
    """Why a column that is kept as numbers may be none."""
    if isinstance(values.dtype, pd.CategoricalDtype) or ((filled := values.dropna()) % 1).any():
        return None
    n_distinct, words = filled.nunique(), words_in(name)
    if n_distinct >= max(_FEWEST_ROWS, 0.95 * len(values)) and filled.min() >= 0 and filled.median() >= 1000:
        return "differs in nearly every row; if it is an identifier, name the other columns in `context`"
    if n_distinct > 2 and (words[-1] in _CODE_WORDS or _names_an_owner(name, filled)):
        return "may hold codes; if their order means nothing, name it in `categorical`"
    return None
