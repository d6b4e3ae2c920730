"""Writing a table as CSV or Parquet, so that no spreadsheet runs a text as a formula."""

import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import require
from ..files.replacing import replacing
from .cells import CURRENCIES
from .table import Table

_CELLS_AT_ONCE = 200_000

# Harmless: a sign alone or before a number that no operator follows, as in -10%; a phone number; a handle.
_HARMLESS = re.compile(
    rf"[+-]+|[+-][{CURRENCIES}]?[.,]?\d(e[+-]\d|[\w .,%{CURRENCIES}])*"
    r"|\+\(?\d[\d ()./-]{6,}\d|@[\w.-]*(@[\w.-]+)?",
    re.IGNORECASE,
)
# Among cells that each follow a NUL. Numbers with a minus are by far the commonest, and need no closer look.
_MAY_RUN = re.compile(r"\x00(?![\w\x00]|-[\d.]+\x00)")


def _texts(values: np.ndarray, separator: str, mark: str) -> list[str]:
    if values.dtype.kind == "f":
        codes, distinct = pd.factorize(values)
        numbers = " ".join(map(repr, distinct.tolist())).replace(".", mark).split()
        cells = np.array([*numbers, ""], object)[codes].tolist()
    elif pd.api.types.infer_dtype(values, skipna=False) == "string":
        cells = escaped(values.tolist())
    else:
        cells = escaped(list(map(str, np.where(pd.isna(values), "", values.astype(object)).tolist())))
    if not any(map("".join(cells).__contains__, marks := f'{separator}"\r\n')):
        return cells
    needs_quotes = re.compile(f"[{marks}]").search
    return ['"' + cell.replace('"', '""') + '"' if needs_quotes(cell) else cell for cell in cells]


def _lines(cells: pd.DataFrame, separator: str, mark: str) -> Iterator[str]:
    """By columns, which is five times as quick as pandas or the csv module."""
    yield separator.join(_texts(cells.columns.to_numpy(object), separator, mark)) + "\n"
    columns, step = [column.to_numpy() for _, column in cells.items()], _CELLS_AT_ONCE // cells.shape[1] + 1
    for first in range(0, len(cells), step):
        texts = [_texts(column[first : first + step], separator, mark) for column in columns]
        yield "\n".join(map(separator.join, zip(*texts, strict=True))) + "\n"


def is_parquet(path: Path | None) -> bool:
    if found := bool(path and path.suffix.lower() in (".parquet", ".pq")):
        require("pyarrow", "parquet")
    return found


def write_table(cells: pd.DataFrame, source: Table | None, path: Path | None) -> None:
    """To ``path``, or to standard output. CSV is in UTF-8, and no text in it runs as a formula.

    The semicolons and decimal commas of ``source`` stay, since a reader tells what 1.234 means by them.
    """
    has_commas = source and any(reading.get("decimal") == "," for reading in source.readings.values())
    separator = ";" if source and source.separator == ";" else ","
    lines = _lines(
        cells, "\t" if path and path.suffix.lower() == ".tsv" else separator, "," if has_commas else "."
    )
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would double a \r
            sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
        sys.stdout.writelines(lines)
        sys.stdout.flush()
        return
    try:
        with replacing(path) as file:
            if is_parquet(path):
                is_mixed = {
                    name: pd.api.types.infer_dtype(each).startswith("mixed") for name, each in cells.items()
                }
                cells.astype({name: "string" for name in is_mixed if is_mixed[name]}).to_parquet(
                    file, index=False
                )
            else:
                file.writelines(text.encode(errors="replace") for text in lines)
    except BrokenPipeError:  # the reader has had enough, which is no fault of the file
        raise
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from error


def escaped(cells: list[str]) -> list[str]:
    return list(map(escape_formula, cells)) if _MAY_RUN.search("\x00".join(["", *cells, "0"])) else cells


def escape_formula(name: str) -> str:
    """The name, after an apostrophe if a spreadsheet would run it."""
    return f"'{name}" if _is_formula(name) else name


def unescape_formula(cell: str) -> str:
    """The name that `escape_formula` was given, whether a spreadsheet has kept the apostrophe or not."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    """Apostrophes are looked past, so that the names =1 and '=1 stay apart."""
    text = unicodedata.normalize("NFKC", text.lstrip("'")).strip()
    return text.startswith(("=", "@", "+", "-")) and not _HARMLESS.fullmatch(text)
