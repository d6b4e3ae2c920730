"""Erasing a person. Their rows stay as blanks, so that a later feed cannot bring the decisions back."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bandit.learning.learner import Learner
from ..bandit.salts import salt_of
from ..errors import InputError
from ..ledger.blocks import GAPS, TEXT, Columns, length, taken
from ..ledger.database import FORGET, ROWS, Entry, Part
from ..ledger.rows import CONTEXT, ID_CELL, Ledger
from ..tables.cells import loose_spelling, plain

_KEPT = {"block", "token", "place", "at", "id"}


class Erasure(NamedTuple):
    parts: list[Part]
    blocks: dict[int, Columns]  # those that have changed, by number
    n_erased: int
    n_without_key: int


def hashed_key(key: str, learner: Learner) -> int:
    """All that is kept of a forgotten person."""
    return salt_of(learner.holdout_salt, key)


def person_columns(columns: Columns, entries: Iterable[Entry]) -> list[str]:
    """Those that may name a person: the key, the user, and any other that has a key's name."""
    keys = {loose_spelling(name) for name in {entry.details.get("key") for entry in entries} if name}
    return [
        name
        for name in columns
        if name in ("key", "user")
        or (name.startswith((ID_CELL, CONTEXT)) and loose_spelling(name.partition(":")[2]) in keys)
    ]


def rows_of_person(key: str, columns: Columns, names: Iterable[str]) -> np.ndarray:
    """(row,). A key that is also a context may have been read as a number."""
    is_theirs = np.zeros(length(columns), bool)
    for name in names:
        is_text = columns[name].dtype.kind == TEXT
        is_theirs |= columns[name] == (key if is_text else pd.to_numeric(key, errors="coerce"))
    return is_theirs


def unknown_person(key: str, ledger: Ledger) -> InputError:
    names = person_columns(ledger.columns, ledger.entries.values())
    known = (cell for name in names for cell in pd.unique(ledger[name]) if isinstance(cell, str))
    alike = next((f"; there is {cell!r}" for cell in known if plain(cell) == plain(key)), "")
    n_keyless = _n_without_key(ledger)
    keyless = f", and {n_keyless:,} of its rows have no key to search" if n_keyless else ""
    return InputError(f"the ledger has no row with the key {key!r}{keyless}{alike}")


def _n_without_key(ledger: Ledger) -> int:
    is_keyless = ledger["is_erased"] == 0
    for name in person_columns(ledger.columns, ledger.entries.values()):
        is_keyless &= pd.isna(ledger[name])
    return int(is_keyless.sum())


def erased(key: str, ledger: Ledger) -> Erasure:
    """From every part, also those of commands that were taken back."""
    entries, theirs = ledger.entries.values(), []
    for _, _, columns in ledger.parts:
        rows = rows_of_person(key, columns, person_columns(columns, entries))
        theirs.append(columns["token"][rows] + columns["place"][rows])
    decisions, parts, blocks, n_erased = np.concatenate([np.zeros(0, np.int64), *theirs]), [], {}, 0
    if not len(decisions):
        raise unknown_person(key, ledger)
    for part in ledger.parts:
        if (rows := np.isin(part.columns["token"] + part.columns["place"], decisions)).any():
            part = part._replace(
                columns={name: _blanked(name, values, rows) for name, values in part.columns.items()}
            )
            stored = {name: part.columns[name] for name, _ in ledger.entries[part.entry].details[part.kind]}
            for number in np.unique(part.columns["block"][rows]).tolist():
                blocks[number] = taken(stored, part.columns["block"] == number)
            n_erased += int(rows.sum()) if part.kind == ROWS else 0
        parts.append(part)
    return Erasure(parts, blocks, n_erased, _n_without_key(Ledger(list(entries), parts)))


def _blanked(name: str, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (
        values
        if name in _KEPT
        else np.where(rows, 1 if name == "is_erased" else GAPS[values.dtype.kind], values)
    )


def are_forgotten(fed: Columns, places: np.ndarray, ledger: Ledger, learner: Learner) -> np.ndarray:
    """(row,) of a feed. An id that had left a saved bandit's window counts too."""
    is_forgotten = np.append(ledger["is_erased"], 0)[places.clip(-1)] != 0
    if people := {entry.details["person"] for entry in ledger.entries.values() if entry.verb == FORGET}:
        if "id" in fed:
            is_erased = (ledger["is_erased"] != 0) & (ledger["id"] != 0)
            is_forgotten |= np.isin(fed["id"], ledger["id"][is_erased])
        for name in person_columns(fed, ledger.entries.values()):
            codes, keys = pd.factorize(fed[name])
            is_theirs = np.array([*(hashed_key(key, learner) in people for key in keys), False])
            is_forgotten |= is_theirs[codes] & (places < 0)
    return is_forgotten
