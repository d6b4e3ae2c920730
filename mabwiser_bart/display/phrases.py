"""Names and numbers as they stand in sentences."""

from collections.abc import Iterable

import numpy as np

_FLOAT_ERROR = 1e-12  # relative: what arithmetic leaves of a true zero


def joined(names: Iterable[str], most: int = 4, joint: str = "and") -> str:
    """As in "a, b and 7 more"."""
    shown = list(names)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1:,} more"]
    return f" {joint} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def listed(values: Iterable[object], most: int = 10) -> str:
    """As a list in Python, which says so if it is cut short."""
    every = list(values)
    return repr(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def quoted(values: Iterable[object], most: int = 5) -> str:
    """As in "'a', 'b' and 7 more"."""
    every = list(values)
    return ", ".join(map(repr, every[:most])) + f" and {len(every) - most:,} more" * (len(every) > most)


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def rounded(value: float, style: str, scale: float) -> str:
    """In that format, or with two digits if it would pass for zero. `scale` is the size of its neighbours."""
    text = format(value, style)
    is_zero = abs(value) <= _FLOAT_ERROR * np.nan_to_num(scale, posinf=0)
    return text if is_zero or text.strip("-0.") else f"{value:.2g}"


def rough(value: float) -> str:
    """To two digits."""
    return f"{float(f'{value:.2g}'):,.10g}"
