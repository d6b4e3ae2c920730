"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import re
import warnings
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from mabwiser_bart.tables.reading import limits

# UTF-32's marks come first, since one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WINDOWS_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1257)), "cp932", "cp949", "gb18030", "big5"]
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


def decode(data: bytes, encoding: str | None) -> str:
    """Decode as asked, or as the file marks itself, or as UTF-8, or by a guess that is announced."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is unknown; try utf-8, cp1252 or cp932") from error
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"line {line} has a byte that is not {encoding or 'UTF-8'}; "
                "save the file as UTF-8, or name its encoding with --encoding"
            ) from error
        text = _decode_code_page(data)
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:1000])) > len(text[:1000]) / 20:
        raise ValueError("it is not text; save it as CSV, TSV, xlsx, Parquet, Stata or JSON Lines")
    return text.removeprefix("\ufeff")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself: digits and separators have a zero in one byte of the two.
    even, odd = data[:1000:2], data[1:1000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - stray >= stray


def _decode_code_page(data: bytes) -> str:
    # Only the words with foreign letters are evidence: a table's digits would drown them.
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 100) if first else 0
    sample = re.findall(rb"[@-{}-\xff]+", data[start : start + _SAMPLE_BYTES])
    words = list(dict.fromkeys(word for word in sample if not word.isascii()))
    foreign = [byte > 127 for word in words if len(word) > 1 for byte in word]
    is_latin = sum(foreign) <= len(foreign) / 2
    guesses = from_bytes(b" ".join(words), cp_isolation=_WINDOWS_CODE_PAGES)
    for encoding in ["cp1252"] * is_latin + [guess.encoding for guess in guesses] + ["latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        break
    warnings.warn(
        f"the file is not UTF-8, and was read as {encoding}; "
        f"if {words[0].decode(encoding, errors='replace')[:30]!r} is misspelt, pass --encoding",
        stacklevel=2,
    )
    return text
