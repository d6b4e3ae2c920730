"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

import webencodings

from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.reading import limits

_SAMPLE_BYTES = 2**20


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    limits.check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        blocks: list[bytes] = []
        try:
            while block := stream.read(_SAMPLE_BYTES):
                limits.check_bytes(len(blocks) * _SAMPLE_BYTES + len(block))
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


def decode(data: bytes, encoding: str | None, remembered: str | None = None) -> str:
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
