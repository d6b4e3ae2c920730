"""How a column was read: a record that a model file can keep, and its words."""

from collections.abc import Mapping
from typing import Required, TypedDict

from mabwiser_bart.display.phrases import joined

NUMBERS, CATEGORIES, LEFT_OUT = KINDS = "numbers", "categories", "left out"

_NAMES_SHOWN = 30


class Reading(TypedDict, total=False):
    """Plain JSON. Model files hold it, so a key never changes its meaning."""

    kind: Required[str]
    is_context: bool
    reason: str  # for leaving it out
    n_missing: int
    n_categories: int
    digits: int  # of codes that are padded with zeros
    decimal: str
    unit: str
    dash_is_zero: bool


def check_readings(readings: Mapping[str, Reading]) -> None:
    for name, reading in readings.items():
        if not (
            isinstance(reading, dict)
            and reading.get("kind") in KINDS
            and reading.get("decimal", ".") in (".", ",")
            and isinstance(reading.get("unit", ""), str)
            and isinstance(reading.get("digits", 0), int)
        ):
            raise ValueError(
                f"the record of how column {name!r} was read is damaged, or from a later version"
            )


def describe(readings: Mapping[str, Reading]) -> list[str]:
    """One line per kind, naming its columns."""
    lines = []
    for kind in KINDS:
        alike: dict[object, list[str]] = {}
        for name in [name for name in readings if readings[name]["kind"] == kind]:
            alike.setdefault(readings[name].get("reason", (name,)), []).append(name)
        entries = [joined(map(repr, names)) + _details(readings[names[0]]) for names in alike.values()]
        if len(entries) > _NAMES_SHOWN:
            entries[_NAMES_SHOWN:] = [f"and {len(entries) - _NAMES_SHOWN:,} more"]
        if entries:
            lines.append(f"{kind}: {', '.join(entries)}")
    return lines


def _details(reading: Reading) -> str:
    n_categories, n_missing = reading.get("n_categories"), reading.get("n_missing")
    details = [
        reading.get("reason"),
        n_categories and f"{n_categories:,} {'category' if n_categories == 1 else 'categories'}",
        "unit" in reading and f"in {reading['unit']}",
        reading.get("decimal") == "," and "decimal comma",
        n_missing and f"{n_missing:,} missing",
    ]
    said = ", ".join(detail for detail in details if isinstance(detail, str))
    return f" ({said})" if said else ""
