"""The one error for input that is wrong, and the messages that every part shares."""

import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from types import ModuleType

_NAMES_SHOWN = 30


class InputError(ValueError):
    """It says what was wrong, where, and what to do.

    An option stands between backticks, as in `force=True`, so that a command can spell it as its flag.
    """

    __module__ = "mabwiser_bart"


class NoRowsError(InputError):
    """A table has none, which is no mistake where only successes are reported."""


def nearest(name: object, known: Iterable[object]) -> str:
    """As in "; did you mean 'age'?", or nothing if no known name is like this one."""
    by_lower_case = {str(each).lower(): each for each in known}
    matches = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def unknown_column(name: object, columns: Iterable[object]) -> InputError:
    """The error for a column that does not exist: it names the nearest, or else those that do."""
    names = [str(column) for column in columns]
    if guess := nearest(name, names):
        return InputError(f"there is no column {name!r}{guess}")
    shown = ", ".join(repr(known[:40]) for known in names[:_NAMES_SHOWN])
    return InputError(f"there is no column {name!r}, only {shown}{', ...' * (len(names) > _NAMES_SHOWN)}")


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{error.name} is not installed; in your clone of mabwiser-bart, run: pip install '.[{extra}]'"
        ) from error


@contextmanager
def held_warnings() -> Iterator[None]:
    """Give each warning once when the block ends, and none if it fails."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warnings.warn(message, stacklevel=1)
