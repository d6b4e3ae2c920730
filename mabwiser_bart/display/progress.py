"""Progress on standard error: a bar in a terminal, and now and then a line in a pipe or a log."""

import sys
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
_LINE = "{desc}: {n:,} of {total:,} {unit}s after {elapsed}"


class _Lines:
    """Standard error, for a bar whose every state is to be a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress_bar(title: str | None, total: int, unit: str, is_shown: bool = True, **options: Any) -> tqdm:
    if sys.stderr is None:  # as under pythonw, or in a Windows service
        return tqdm(total=total, disable=True, **options)
    if not sys.stderr.isatty():
        waits = dict.fromkeys(["delay", "mininterval"], _SECONDS_BETWEEN_LINES)
        options |= waits | {"file": _Lines(), "bar_format": _LINE, "leave": False, "miniters": 1}
    return tqdm(desc=title, total=total, unit=unit, disable=not is_shown, **options)
