"""Errors that suggest what the user may have meant."""

from collections.abc import Iterable
from difflib import get_close_matches

_NAMES_SHOWN = 30


def unknown_column(name: object, columns: Iterable[object]) -> ValueError:
    """The error for a column that does not exist: it names the nearest, or else those that do."""
    names = [str(column) for column in columns]
    by_lower_case = {known.lower(): known for known in names}
    if nearest := get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5):
        return ValueError(f"there is no column {name!r}; did you mean {by_lower_case[nearest[0]]!r}?")
    shown = ", ".join(repr(known[:40]) for known in names[:_NAMES_SHOWN])
    return ValueError(f"there is no column {name!r}, only {shown}{', ...' * (len(names) > _NAMES_SHOWN)}")
