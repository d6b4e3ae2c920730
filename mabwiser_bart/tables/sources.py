"""The one reader of users' tables. docs/files.md lists what it accepts."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import webencodings

from ..display.names import DECIMAL_MARKS
from ..errors import InputError, NoRowsError
from .column import (
    Reading,
    check_readings,
)
from .layout import read_delimited
from .parquet import read_parquet
from .records import is_json, read_frame, read_json
from .stata import is_stata, read_stata
from .table import Table, check_bytes
from .workbook import read_workbook

_SAMPLE_BYTES = 2**20


@dataclass(frozen=True)
class FileOptions:
    """What a user can say of a file that is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    sheet: str | None = None
    categorical: Sequence[str] = ()  # columns whose numbers are names
    has_partner: bool = False  # a second file is read too, and may be the one with those columns
    remembered_encoding: str | None = None  # a campaign's


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def read_table(
    path: Any,
    options: FileOptions,
    expected: Iterable[str | None] = (),
    *,
    earlier: Mapping[str, Reading] | None = None,
) -> Table:
    """Read a frame, or a file whatever its extension says. The ``expected`` names help to find the header.

    ``earlier`` is the `Table.readings` of another file, whose columns are then read here as they were there.
    """
    check_readings(earlier or {})
    names = [name for name in (*expected, *(earlier or {})) if name]
    separator, declared, codes = None, list[str](), dict[str, list[object]]()
    mark = DECIMAL_MARKS.get(options.decimal or "")
    if not is_file(path):
        cells, declared = read_frame(path)
        return Table(cells, mark, None, options.categorical, declared, earlier, options.has_partner)
    try:
        data = _read_bytes(Path(path))
        if data.startswith(b"PK\x03\x04"):
            cells = read_workbook(data, names, options.sheet)
        elif data.startswith(b"PAR1\x15"):
            cells, declared = read_parquet(data)
        elif is_stata(data):
            cells, declared, codes = read_stata(data)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or password-protected Excel file; save it as plain xlsx or CSV")
        elif is_json(text := _decode(data, options.encoding, options.remembered_encoding)):
            cells = read_json(text)
        else:
            cells, separator = read_delimited(text, names)
    except OSError as error:
        raise OSError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        kind = NoRowsError if isinstance(error, NoRowsError) else InputError
        raise kind(f"cannot read {path}: {error}") from error
    return Table(cells, mark, separator, options.categorical, declared, earlier, options.has_partner, codes)


def _read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        blocks: list[bytes] = []
        try:
            while block := stream.read(_SAMPLE_BYTES):
                check_bytes(len(blocks) * _SAMPLE_BYTES + len(block))
                blocks.append(block)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip file is damaged or cut short ({error})") from error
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
