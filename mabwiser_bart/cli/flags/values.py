"""From a flag's text to its value."""

import csv
from argparse import ArgumentTypeError
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any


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


def values_by_arm(form: str, parse: Callable[[str], Any]) -> Callable[[str], list[tuple[str, Any]]]:
    def parse_all(text: str) -> list[tuple[str, Any]]:
        try:
            items = [item.rsplit("=", 1) for item in name_list(text)]
            return [(arm.strip(), parse(value.strip())) for arm, value in items]
        except (ValueError, InvalidOperation):
            raise ArgumentTypeError(f"needs the form {form}, not {text!r}") from None

    return parse_all


def share(text: str) -> float:
    return float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))


def count_or_share(text: str) -> int | float:
    return int(text) if text.isdecimal() else share(text)


def low_and_high(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return share(low.strip() or "0"), share(high.strip() or "1")
