"""Columns that the user says were written after the decision."""

from collections.abc import Iterable

from mabwiser_bart.tables.table import Table

DECLARED_LATER = "in --after"


def leave_out_later(table: Table, after: Iterable[str], known_before: Iterable[str | None]) -> list[str]:
    """Pass the result to `Table.features` as ``without``."""
    names = list(map(table.find, after))
    if both := [name for name in known_before if name and table.find(name) in names]:
        raise ValueError(f"column {both[0]!r} is in --after, so it cannot also be known before the decision")
    names = [name for name in names if name not in table.readings]  # the reward may be among them
    for name in names:
        table.leave_out(name, DECLARED_LATER)
    return names
