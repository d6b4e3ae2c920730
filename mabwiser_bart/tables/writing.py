"""Writing a table back as CSV."""

import io
import sys
from pathlib import Path

import pandas as pd

from mabwiser_bart.replacing import replacing
from mabwiser_bart.tables.formulas import escape_formula, unescape_formula
from mabwiser_bart.tables.table import Table

__all__ = ["escape_formula", "unescape_formula", "write_csv"]


def write_csv(cells: pd.DataFrame, source: Table | None, path: Path | None) -> None:
    """Write in UTF-8 to ``path``, or to standard output. Pass arms through `escape_formula` first.

    The semicolons and decimal commas of ``source`` stay, since a reader tells what 1.234 means by them.
    """
    has_commas = source is not None and any(
        reading.get("decimal") == "," for reading in source.readings.values()
    )
    separator = (
        "\t" if path and path.suffix.lower() == ".tsv" else ";" if source and source.separator == ";" else ","
    )
    # The csv module of Python 3.11 quotes a carriage return only if lines end in one.
    texts = (column.tolist() for _, column in cells.items() if column.dtype.kind == "O")
    end = "\r\n" if any("\r" in "".join(map(str, column)) for column in texts) else "\n"
    style = {"sep": separator, "decimal": "," if has_commas else ".", "index": False, "lineterminator": end}
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(
                encoding="utf-8", errors="replace", newline=""
            )  # Windows would double a \r
        cells.to_csv(sys.stdout, **style)
        return
    try:
        with replacing(path) as file:
            cells.to_csv(file, mode="wb", errors="replace", **style)
    except BrokenPipeError:  # the reader has had enough, which is no fault of the file
        raise
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from error
