"""Finished runs and pilots as CSV files, a line each, so that an interrupted study resumes."""

from pathlib import Path

import numpy as np

from mabwiser_bart.compare.probes import DIAGNOSTICS
from mabwiser_bart.files.resumable import CsvStore, Record

_RUN_FIELDS = (
    *("problem", "policy", "settings", "seed", "replication", "rounds", "regret"),
    *("cpu_seconds", "wall_seconds", "regret_curve", "wall_curve", *DIAGNOSTICS, "inclusion"),
)
_PILOT_FIELDS = ("problem", "policy", "settings")
_BATCH = " in batches of "


def with_batch(settings: str, batch: int) -> str:
    """The batch shares the settings' cell, so that every release's files have the same columns."""
    return settings if batch == 1 else f"{settings}{_BATCH}{batch}"


def batch_of(record: Record) -> int:
    _, found, batch = record["settings"].rpartition(_BATCH)
    return int(batch) if found else 1


def numbers(cell: str) -> np.ndarray:
    """A cell that holds a series."""
    return np.array(cell.split(), dtype=float)


def run_store(folder: str | Path | None) -> CsvStore:
    return CsvStore(None if folder is None else Path(folder) / "runs.csv", _RUN_FIELDS)


def pilot_store(folder: str | Path | None) -> CsvStore:
    return CsvStore(None if folder is None else Path(folder) / "pilots.csv", _PILOT_FIELDS)
