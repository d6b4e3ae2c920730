"""The one reader of users' tables. docs/files.md lists what it accepts."""

import codecs
import gzip
import os
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import webencodings

from ..display.names import DECIMAL_MARKS
from ..display.phrases import count_of
from ..errors import InputError, NoRowsError
from .column import (
    Reading,
    check_readings,
)
from .database import is_database, read_query
from .layout import read_delimited
from .parquet import files_in, is_parquet_data, read_parquet
from .records import is_json, read_frame, read_json
from .stacking import as_one_table, has_column, refuse_two_decimal_marks, refuse_unlike_sheets, stacked
from .stata import is_stata, read_stata
from .table import Sheet, Table, check_bytes, check_cells
from .workbook import read_workbook

_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class FileOptions:
    """What a user can say of a file that is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    sheet: str | None = None  # one, or several between commas
    query: str | None = None  # for a database
    categorical: Sequence[str] = ()  # columns whose numbers are names
    has_partner: bool = False  # a second file is read too, and may be the one with those columns
    remembered_encoding: str | None = None  # a campaign's


def _listed(source: Any) -> Sequence[Any]:
    return source if isinstance(source, list | tuple) else [source]


def paths_of(source: Any) -> list[Path]:
    """The files or folders that a source names. A frame or a database has none."""
    names = _listed(source)
    are_paths = all(isinstance(name, str | os.PathLike) and not is_database(name) for name in names)
    return list(map(Path, names)) if are_paths else []


def read_table(
    source: Any,
    options: FileOptions,
    expected: Iterable[str | None] = (),
    *,
    earlier: Mapping[str, Reading] | None = None,
    arm_columns: Sequence[str] = (),
) -> Table:
    """Read a frame, a database, or files and folders, whatever their extensions say.

    The ``expected`` names help to find the header. ``earlier`` is the `Table.readings` of another table,
    whose columns are then read here as they were there. If several files or sheets have none of the
    ``arm_columns``, their own names become the first of those.
    """
    check_readings(earlier or {})
    needed = [name for name in expected if name]
    needed += [name for name, reading in (earlier or {}).items() if reading.get("is_context")]
    if isinstance(source, Table):
        sheet = source.sheet
    elif options.query or any(map(is_database, _listed(source))):
        sheet = _read_database(_listed(source), options.query)
    elif paths := paths_of(source):
        sheets = _read_paths(paths, options, [*needed, *(earlier or {})], arm_columns)
        action = arm_columns[0] if arm_columns and not has_column(sheets, arm_columns) else None
        sheet = as_one_table(sheets, needed, action) if len(sheets) > 1 else sheets[0]
    else:
        sheet = read_frame(source)
    return Table(
        sheet,
        decimal=DECIMAL_MARKS.get(options.decimal or ""),
        categorical=options.categorical,
        earlier=earlier,
        has_partner=options.has_partner,
    )


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot read {name}: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        kind = NoRowsError if isinstance(error, NoRowsError) else InputError
        raise kind(f"cannot read {name}: {error}") from error


def _read_database(places: Sequence[Any], query: str | None) -> Sheet:
    if len(places) != 1 or not is_database(places[0]):
        raise InputError("`query` takes one database's URL in place of any file, such as sqlite:///shop.db")
    if not query:
        raise InputError('a database needs `query`, such as "SELECT * FROM log ORDER BY sent_at"')
    with _reading("the query's result"):
        return read_query(places[0], query)


def _read_paths(
    paths: list[Path], options: FileOptions, expected: Sequence[str], arm_columns: Sequence[str]
) -> list[Sheet]:
    if twice := [path for path, count in Counter(map(Path.resolve, paths)).items() if count > 1]:
        raise InputError(f"{twice[0].name} is named twice")
    sheets, empty = list[Sheet](), list[NoRowsError]()
    for path in paths:
        try:
            with _reading(path):
                found = [_read_folder(path)] if path.is_dir() else _read_file(path, options, expected)
                if len(found) > 1 and not options.sheet:
                    refuse_unlike_sheets(found, bool(arm_columns) and not has_column(found, arm_columns))
                check_cells(sum(sheet.cells.size for sheet in (*sheets, *found)))
        except NoRowsError as error:
            empty.append(error)
            continue
        for sheet in found:
            steps = [path.as_posix()] if len(paths) > 1 else []
            sheets.append(sheet._replace(name="/".join([*steps, sheet.name] if len(found) > 1 else steps)))
    if not sheets:
        raise empty[0]
    for reason in empty:
        warnings.warn(f"{reason}, and is passed over", stacklevel=1)
    if len(sheets) > 1 and not options.decimal:
        refuse_two_decimal_marks(sheets)
    return sheets


def _read_file(path: Path, options: FileOptions, expected: Sequence[str]) -> list[Sheet]:
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, expected, options.sheet)
    if is_parquet_data(data):
        return [read_parquet(data)]
    if is_stata(data):
        return [read_stata(data)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as plain xlsx or CSV")
    text = _decode(data, options.encoding, options.remembered_encoding)
    return [read_json(text) if is_json(text) else read_delimited(text, expected)]


def _read_folder(folder: Path) -> Sheet:
    files, sheets, n_cells = files_in(folder), [], 0
    check_bytes(sum(path.stat().st_size for path in files))
    for path, partitions in files.items():
        # Spark writes a file with no rows for a task that found none.
        with suppress(NoRowsError), _reading(path.relative_to(folder)):
            sheet = read_parquet(_read_bytes(path))
            for name, value in partitions.items():
                if not has_column([sheet], [name]):
                    sheet.cells[name] = pd.Series([value] * len(sheet.cells), sheet.cells.index, object)
            check_cells(n_cells := n_cells + sheet.cells.size)
            sheets.append(sheet)
    if not sheets:
        raise NoRowsError("it has no rows")
    return stacked(sheets)._replace(origin=f" from {count_of(len(files), 'Parquet file')}")


def _read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        blocks: list[bytes] = []
        try:
            while block := stream.read(_BLOCK_BYTES):
                check_bytes(len(blocks) * _BLOCK_BYTES + len(block))
                blocks.append(block)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"the gzip file is damaged or cut short ({error})") from error
    return b"".join(blocks)


def encoding_named(name: str) -> webencodings.Encoding:
    """By any of Python's names, some of which webencodings lacks."""
    try:
        "".encode(name)  # unlike a lookup, this refuses a codec that is not for text, such as hex
    except (LookupError, ValueError):
        raise InputError(f"`encoding={name}` is unknown; try utf-8, cp1252 or cp932") from None
    return webencodings.Encoding(name, codecs.lookup(name))


def _decode(data: bytes, encoding: str | None, remembered: str | None = None) -> str:
    """By the byte-order mark, or else as asked, or else as UTF-8.

    A campaign's ``remembered`` encoding is not for UTF-8, which `decide` writes and `update` gets back.
    """
    name = encoding or (remembered if remembered and not _is_utf8(data) else "UTF-8")
    try:
        text, _ = webencodings.decode(data, encoding_named(name), errors="strict")
    except UnicodeDecodeError as error:
        _refuse_binary(data[:1000].decode("latin-1"))
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} has a byte that is not {name}; save the file as UTF-8, or name its code page, "
            "such as `encoding=cp1252` for Windows in Western Europe and the Americas"
        ) from error
    _refuse_binary(text[:1000])
    return text.removeprefix("\ufeff")  # some programs add a second mark


def _is_utf8(data: bytes) -> bool:
    return b"\x00" not in data[:1000] and data.decode(errors="ignore").encode() == data


def _refuse_binary(start: str) -> None:
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", start)) > len(start) / 20:
        raise InputError(
            "it is not text, or is UTF-32 or unmarked UTF-16; save it as a workbook, as Parquet, or as CSV "
            "in UTF-8"
        )
