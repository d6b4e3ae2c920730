"""When the posterior is refreshed: each time the ceiling of a schedule's level rises."""

import math
from bisect import bisect_left
from collections.abc import Callable

LEVELS: dict[str, Callable[[int], float]] = {
    "log": lambda t: 8 * math.log(t),
    "frequent": lambda t: 40 * math.log(t),
    "sqrt": lambda t: 0.57 * math.sqrt(t),
    "hybrid": lambda t: 1.848 * math.sqrt(t) if t <= 100 else 9.240 * math.log(t) - 24.072,
    "always": float,
}


def _first_above(level: Callable[[int], float], start: int, height: float) -> int:
    rows = range(start + 1, 2 * start + 100)  # every schedule climbs by more than 1 over this span
    return rows[bisect_left(rows, True, key=lambda t: level(t) > height)]


def next_refresh(refresh: str | int, window: int | None, n_rows: int) -> int | None:
    """The count of rows at the first point of the schedule after ``n_rows``."""
    if refresh == "manual":
        return None
    if isinstance(refresh, int):
        return (n_rows // refresh + 1) * refresh
    level = LEVELS[refresh]
    if window is None or n_rows < window or refresh == "always":
        return _first_above(level, n_rows, math.ceil(level(max(n_rows, 1))))
    # A full window goes on at the pace that the schedule had when it filled.
    gap = min(_first_above(level, window, level(window) + 1) - window, window)
    return (n_rows // gap + 1) * gap
