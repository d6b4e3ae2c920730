"""Types of command-line values that several commands take."""

import csv
from argparse import ArgumentTypeError
from collections.abc import Callable


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers from ``least`` up."""

    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"needs a whole number of at least {least}, not {text!r}")
        return int(text)

    return parse


def job_count(text: str) -> int:
    """A number of cores, as joblib counts them."""
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"needs a number of cores, or -1 for all, not {text!r}")
    return int(text)


def name_list(text: str) -> list[str]:
    """Names between commas, each once. Double quotes protect a name that holds a comma."""
    names = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if not any(names):
        raise ArgumentTypeError("needs at least one name")
    return list(dict.fromkeys(filter(None, names)))
