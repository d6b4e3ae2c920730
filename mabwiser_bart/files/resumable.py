"""Running a study's tasks in parallel and storing each result as it ends, so that a second run resumes."""

import csv
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
from joblib import Parallel, delayed

from .. import version
from ..display.progress import progress_bar
from ..errors import InputError
from .copies import Sent
from .replacing import replacing

Record = dict[str, str]

_KEY = re.compile(r"(?:(.+)-)?[0-9a-f]{16}")  # keys of version 0.1.0 are the digest alone
_DAMAGED = (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error)


def digest(*parts: object) -> str:
    """Of the parts' ``repr``, which abbreviates arrays and frames: pass a hash of those."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def key_of(*parts: object) -> str:
    """The key of a run, from all that decides its result: the problem, the settings and the seed."""
    return f"{version.__version__}-{digest(*parts)}"


def version_of(key: str) -> str:
    return key.rpartition("-")[0] or "0.1.0"


class Task(NamedTuple):
    key: str  # unused without a store
    work: Callable[..., Any]
    arguments: Callable[[], tuple[Any, ...]] = tuple  # made when the task is sent, so that few are in memory


class Store(Protocol):
    def get(self, key: str) -> Any:
        """The stored result, or None."""

    def add(self, key: str, result: Any) -> None: ...


def run_all(
    tasks: Iterable[Task], store: Store | None, n_jobs: int | None = 1, progress: str | None = None
) -> Iterator[Any]:
    """The tasks' results, in order. Tasks are run as this is read, unless the store has their key.

    Results are read back from the store, so a resumed study equals an unbroken one. ``progress`` is the
    title of a bar on standard error.
    """
    tasks = list(tasks)
    if store is None:
        store, tasks = _Unread(), [task._replace(key=str(at)) for at, task in enumerate(tasks)]
    missing = {task.key: task for task in tasks if store.get(task.key) is None}
    ended = _as_they_end(list(missing.values()), n_jobs)
    hidden = not (progress and missing)
    n_stored = len(tasks) - len(missing)
    with progress_bar(progress, len(tasks), "run", not hidden, initial=n_stored) as bar:
        for task in tasks:
            while task.key in missing:
                key, result = next(ended)
                store.add(key, result)
                del missing[key]
                bar.update()
                if not missing:
                    next(ended, None)  # lets joblib end its call in good order
            yield store.get(task.key)


def _as_they_end(tasks: list[Task], n_jobs: int | None) -> Iterator[tuple[str, Any]]:
    # Arrays go by value: a memory map is slow to slice, and read-only, which numba compiles anew for.
    options = {"n_jobs": 1 if len(tasks) == 1 else n_jobs, "batch_size": 1, "max_nbytes": None}
    try:
        parallel = Parallel(return_as="generator_unordered", **options)
    except ValueError:  # the multiprocessing backend returns only whole lists
        parallel = Parallel(**options)
    yield from parallel(delayed(_keyed)(task.key, Sent((task.work, task.arguments()))) for task in tasks)


def _keyed(key: str, sent: Sent) -> tuple[str, Any]:
    work, arguments = sent.value
    return key, work(*arguments)


class _Unread:
    """Holds each result only until its turn comes."""

    def __init__(self) -> None:
        self._results: dict[str, Any] = {}

    def get(self, key: str) -> Any:
        return self._results.pop(key, None)

    def add(self, key: str, result: Any) -> None:
        self._results[key] = result


@dataclass(frozen=True)
class FolderStore:
    """A file for each result, in the format of ``write(result, file)`` and ``read(file)``."""

    folder: Path
    suffix: str
    write: Callable[[Any, BinaryIO], object]
    read: Callable[[BinaryIO], Any]

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)  # a bad path fails before any run

    def get(self, key: str) -> Any:
        try:
            with (self.folder / f"{key}{self.suffix}").open("rb") as file:
                return self.read(file)
        except _DAMAGED:
            return None  # absent or damaged: it is run again

    def add(self, key: str, result: Any) -> None:
        with replacing(self.folder / f"{key}{self.suffix}") as file:
            self.write(result, file)


class CsvStore:
    """A line for each result, which maps the fields to values. It comes back as text, even with no file.

    The key is the last column, so a line cut short by a crash has none.
    """

    def __init__(self, path: Path | None, fields: Iterable[str]) -> None:
        self._path, self._fields = path, (*fields, "key")
        self.records: dict[str, Record] = {}
        lines = path.read_text("utf-8", "replace").split("\n") if path and path.exists() else [""]
        if any(lines) and tuple(lines[0].split(",")) != self._fields:
            raise InputError(f"{path} is not a file of stored results; move it, or choose another folder")
        for line in lines[1:]:
            cells = next(csv.reader([line]), [])
            if len(cells) == len(self._fields) and _KEY.fullmatch(cells[-1]):
                self.records[cells[-1]] = dict(zip(self._fields, cells, strict=True))
        self._lead = "\n" if lines[-1] else ""

    def get(self, key: str) -> Record | None:
        return self.records.get(key)

    def add(self, key: str, result: Mapping[str, Any]) -> None:
        record = {field: _cell(result.get(field, "")) for field in self._fields} | {"key": key}
        self.records[key] = record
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


def _cell(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(f"{number:.4g}" for number in value)
    return f"{value:.7g}" if isinstance(value, float) else str(value)
