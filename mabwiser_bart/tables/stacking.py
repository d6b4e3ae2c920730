"""Several files or sheets as one table, matched by their columns' names."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import combinations

import numpy as np
import pandas as pd

from ..display.phrases import joined, quoted
from ..errors import InputError
from .cells import loose_spelling
from .table import Sheet, shown_mark

_COPIED_SHARE = 0.9  # of a sheet's rows
_MISTYPED = 0.75  # as difflib measures likeness
_EXTENSION = re.compile(r"\.(csv|tsv|txt|dat|xlsx|parquet|pq|dta|jsonl?|ndjson)(\.gz)?$", re.IGNORECASE)

Key = tuple[str, int]  # a column's name as it is matched, and how many such columns come before it


def _keys(sheet: Sheet) -> dict[Key, str]:
    """Each column's name, by its key."""
    seen, keys = Counter[str](), {}
    for name in sheet.cells.columns:
        spelled = loose_spelling(name)
        keys[spelled, seen[spelled]] = name
        seen[spelled] += 1
    return keys


def _all_keys(sheets: Sequence[Sheet]) -> dict[Key, str]:
    """In the order and the spelling in which they first appear."""
    names: dict[Key, str] = {}
    for sheet in sheets:
        names |= {key: name for key, name in _keys(sheet).items() if key not in names}
    return names


def stacked(sheets: Sequence[Sheet]) -> Sheet:
    """A column is empty in the rows of a sheet that lacks it. The rows count on from 1."""
    names, separators = _all_keys(sheets), {sheet.separator for sheet in sheets}
    places = {key: at for at, key in enumerate(names)}
    are_texts = None not in separators
    n_rows = sum(len(sheet.cells) for sheet in sheets)
    cells = np.full((n_rows, len(names)), "" if are_texts else None, object)
    declared, coded, first = set(), [], 0
    for sheet in sheets:
        keys, rows = _keys(sheet), slice(first, first + len(sheet.cells))
        cells[rows, [places[key] for key in keys]] = sheet.cells.to_numpy()
        declared |= {names[key] for key, name in keys.items() if name in sheet.declared}
        coded += [(key, rows, sheet.codes[name]) for key, name in keys.items() if name in sheet.codes]
        first = rows.stop
    codes = {names[key]: cells[:, places[key]].tolist() for key, _, _ in coded}
    for key, rows, numbers in coded:
        codes[names[key]][rows] = numbers
    separator = (";" if ";" in separators else sheets[0].separator) if are_texts else None
    frame = pd.DataFrame(cells, range(1, n_rows + 1), list(names.values()), dtype=object, copy=False)
    return Sheet(frame, sorted(declared), codes, separator)


def as_one_table(sheets: Sequence[Sheet], needed: Sequence[str], action: str | None) -> Sheet:
    """Each row is called by its number and its sheet. With ``action``, the sheets' names are that column."""
    names, origin = _all_keys(sheets), f" from {joined(repr(sheet.name) for sheet in sheets)}"
    for sheet in sheets:
        lacking = [names[key] for key in names.keys() - _keys(sheet).keys() if names[key]]
        if missed := [name for name in lacking if loose_spelling(name) in map(loose_spelling, needed)]:
            raise InputError(f"{sheet.name!r} lacks the column {min(missed)!r}, which another has")
        if lacking:
            warnings.warn(f"{sheet.name!r} lacks {quoted(sorted(lacking))}, left empty there", stacklevel=1)
    whole = stacked(sheets)
    whole.cells.index = [f"{row} ({sheet.name})" for sheet in sheets for row in sheet.cells.index]
    if action:
        spelled = {key[0]: name for key, name in names.items()}
        if near := get_close_matches(loose_spelling(action), spelled, 1, _MISTYPED):
            raise InputError(
                f"there is no column {action!r}; did you mean {spelled[near[0]]!r}? If each file or sheet is "
                "one arm, give `action` a name unlike any column's"
            )
        arms = _distinct_arms([sheet.name for sheet in sheets])
        column = np.repeat(np.array(arms, object), [len(sheet.cells) for sheet in sheets])
        whole.cells[action] = pd.Series(column, whole.cells.index, object)
        origin += f", whose names are the arms in {action!r}"
    return whole._replace(origin=origin)


def _distinct_arms(names: Sequence[str]) -> list[str]:
    """Without the folders and the extensions that all of the names share: a/old.csv, a/new.csv."""
    paths = [name.split("/") for name in names]
    differing = [at for at, steps in enumerate(zip(*paths, strict=False)) if len(set(steps)) > 1] or [0]
    arms = [_EXTENSION.sub("", "/".join(path[at] for at in differing)) for path in paths]
    return arms if len(set(arms)) == len(arms) else list(names)


def has_column(sheets: Sequence[Sheet], names: Sequence[str]) -> bool:
    return any((loose_spelling(name), 0) in _all_keys(sheets) for name in names)


def refuse_unlike_sheets(sheets: Sequence[Sheet], are_arms: bool) -> None:
    """For those that nobody named. A workbook often holds another table, or a sorted or filtered copy."""
    shared = set.intersection(*(set(_keys(sheet)) for sheet in sheets))
    if 2 * len(shared) <= len(_all_keys(sheets)) or not (are_arms or _are_distinct(sheets, shared)):
        raise InputError(
            f"the table could be in any of the sheets {quoted((sheet.name for sheet in sheets), 30)}; "
            "choose one or several with `sheet`"
        )


def _are_distinct(sheets: Sequence[Sheet], shared: set[Key]) -> bool:
    counted = []
    for sheet in sheets:
        places = {key: at for at, key in enumerate(_keys(sheet))}
        counted.append(Counter(map(tuple, sheet.cells.to_numpy()[:, [places[key] for key in shared]])))
    return all(
        (one & other).total() < _COPIED_SHARE * min(one.total(), other.total())
        for one, other in combinations(counted, 2)
    )


def refuse_two_decimal_marks(sheets: Sequence[Sheet]) -> None:
    """One column has one mark, so the 1.234 of the one file would be misread."""
    has_other_separators = len({sheet.separator for sheet in sheets}) > 1
    marks = {}
    for sheet in sheets:
        usual = "," if has_other_separators and sheet.separator == ";" else None
        if sheet.separator:
            marks[shown_mark(sheet.cells.head(1000)) or usual] = sheet.name
    if "." in marks and "," in marks:
        raise InputError(
            f"{marks['.']!r} seems to have decimal points and {marks[',']!r} decimal commas; save them alike"
        )
