"""Finished runs and pilots as CSV files, a line each, so that an interrupted study resumes."""

import csv
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from mabwiser_bart.compare.probes import MEASURES

Record = dict[str, str]

# The key comes last: a line cut short by a crash then has none that matches.
RUN_FIELDS = (
    *(
        "problem",
        "policy",
        "settings",
        "seed",
        "replication",
        "rounds",
        "regret",
        "cpu_seconds",
        "wall_seconds",
    ),
    *("regret_curve", "wall_curve", *MEASURES, "inclusion", "key"),
)
PILOT_FIELDS = ("problem", "policy", "settings", "key")
_KEY_LENGTH = 16
_BATCH = " in batches of "


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_KEY_LENGTH]


def with_batch(settings: str, batch: int) -> str:
    """The batch shares the settings' cell, so that every release's files have the same columns."""
    return settings if batch == 1 else f"{settings}{_BATCH}{batch}"


def batch_of(record: Record) -> int:
    _, found, batch = record["settings"].rpartition(_BATCH)
    return int(batch) if found else 1


def numbers(cell: str) -> np.ndarray:
    """A cell that holds a series."""
    return np.array(cell.split(), dtype=float)


def _cell(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(f"{number:.4g}" for number in value)
    return f"{value:.7g}" if isinstance(value, float) else str(value)


class Store:
    """Records by key. They are kept as text even with no file, so a resumed study equals an unbroken one."""

    def __init__(self, path: Path | None, fields: tuple[str, ...]) -> None:
        self._path, self._fields = path, fields
        self.records: dict[str, Record] = {}
        if path is None:
            return
        lines = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.exists() else [""]
        if any(lines) and tuple(lines[0].split(",")) != fields:
            raise ValueError(f"{path} is not a file of stored results; move it, or choose another folder")
        for line in lines[1:]:
            cells = next(csv.reader([line]), [])
            if len(cells) == len(fields) and len(cells[-1]) == _KEY_LENGTH:
                self.records[cells[-1]] = dict(zip(fields, cells, strict=True))
        self._lead = "\n" if lines[-1] else ""

    def add(self, values: dict[str, Any]) -> None:
        record = {field: _cell(values.get(field, "")) for field in self._fields}
        self.records[record["key"]] = record
        if self._path is None:
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8", newline="") as file:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            if not file.tell():
                writer.writerow(self._fields)
            writer.writerow(" ".join(cell.splitlines()) for cell in record.values())
            file.write(self._lead + text.getvalue())
        self._lead = ""


def run_store(folder: str | Path | None) -> Store:
    return Store(None if folder is None else Path(folder) / "runs.csv", RUN_FIELDS)


def pilot_store(folder: str | Path | None) -> Store:
    return Store(None if folder is None else Path(folder) / "pilots.csv", PILOT_FIELDS)
