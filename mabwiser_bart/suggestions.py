"""Errors that suggest what the user may have meant."""

from collections.abc import Iterable
from difflib import get_close_matches

_NAMES_SHOWN = 30


def nearest(name: object, known: Iterable[object]) -> str:
    """As in "; did you mean 'age'?", or nothing if no known name is like this one."""
    by_lower_case = {str(each).lower(): each for each in known}
    matches = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def unknown_column(name: object, columns: Iterable[object]) -> ValueError:
    """The error for a column that does not exist: it names the nearest, or else those that do."""
    names = [str(column) for column in columns]
    if guess := nearest(name, names):
        return ValueError(f"there is no column {name!r}{guess}")
    shown = ", ".join(repr(known[:40]) for known in names[:_NAMES_SHOWN])
    return ValueError(f"there is no column {name!r}, only {shown}{', ...' * (len(names) > _NAMES_SHOWN)}")
