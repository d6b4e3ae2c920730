"""The one reader of users' files. docs/files.md lists what it accepts."""

import argparse
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mabwiser_bart.cli.arguments import name_list
from mabwiser_bart.cli.reading.cells import number, spelling, tidy
from mabwiser_bart.cli.reading.column import Column
from mabwiser_bart.cli.reading.decoding import decode, read_bytes
from mabwiser_bart.cli.reading.delimited import read_delimited
from mabwiser_bart.cli.reading.records import is_json, read_json, read_parquet
from mabwiser_bart.cli.reading.workbook import read_workbook
from mabwiser_bart.suggestions import unknown_column

_DECIMAL_MARKS = {"point": ".", "comma": ","}
_ROWS_TO_TELL_IDENTIFIERS = 20


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `read_table` takes."""
    add = parser.add_argument_group("when the file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    add("--decimal", choices=_DECIMAL_MARKS, help="the decimal mark in numbers such as 1,234")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--categorical", type=name_list, default=[], metavar="A,B", help="columns whose numbers are names")


def read_table(path: str | Path, args: argparse.Namespace, expected: Iterable[str | None] = ()) -> "Table":
    """Read a file, whatever its extension says. The ``expected`` column names help to find the header."""
    names = [name for name in expected if name]
    separator = None
    try:
        data = read_bytes(Path(path))
        if data.startswith(b"PK\x03\x04"):
            cells = read_workbook(data, names, args.sheet)
        elif data.startswith(b"PAR1\x15"):
            cells = read_parquet(data)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or password-protected Excel file; save it as plain xlsx or CSV")
        elif is_json(text := decode(data, args.encoding)):
            cells = read_json(text)
        else:
            cells, separator = read_delimited(text, names)
    except OSError as error:
        raise OSError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    return Table(cells, _DECIMAL_MARKS.get(args.decimal), separator, args.categorical)


class Table:
    """A file's cells. A column is converted, and so checked, only when a command asks for it."""

    def __init__(
        self, cells: pd.DataFrame, decimal: str | None, separator: str | None, categorical: Sequence[str]
    ) -> None:
        self._header = list(cells.columns)
        self.names = [
            name if name and self._header.count(name) == 1 else f"{name} (column {position})".strip()
            for position, name in enumerate(self._header, start=1)
        ]
        self.rows = cells.index.to_numpy()  # as a spreadsheet numbers them
        self._cells = cells.set_axis(self.names, axis=1)
        self._decimal = decimal
        self._separator = separator
        self._categorical = {self.find(name) for name in categorical}

    def find(self, name: str) -> str:
        """The name of the column that the user means, whatever its case and spacing."""
        if name in self.names:
            return name
        found = [
            own
            for own, given in zip(self.names, self._header, strict=True)
            if spelling(given) == spelling(name)
        ]
        if len(found) > 1:
            raise ValueError(f"{name!r} could be any of the columns {found}; give one of these names")
        if not found:
            raise unknown_column(name, self.names)
        return found[0]

    def labels(self, name: str) -> pd.Series:
        """The column as text, with no gaps."""
        return self._column(name).labels()

    def numbers(self, name: str) -> pd.Series:
        """The column as finite numbers, with no gaps."""
        return self._column(name).numbers()

    def features(
        self, names: Sequence[str] | None = None, without: Iterable[str | None] = ()
    ) -> pd.DataFrame:
        """Columns of floats or categories, with gaps: those named, or all useful ones not in ``without``."""
        taken = {self.find(name) for name in without if name}
        features, left_out = {}, []
        for name in map(self.find, names) if names else (name for name in self.names if name not in taken):
            column = self._column(name)
            if name in self._categorical:
                features[name] = column.categories()
            elif column.holds_dates():
                if names:
                    raise ValueError(
                        f"column {name!r} holds dates or times; turn them into numbers, such as days since "
                        "the start, or name the column in --categorical"
                    )
                left_out.append(f"{name!r} (dates or times)")
            else:
                values = column.feature()
                if not names and (reason := _why_useless(values)):
                    left_out.append(f"{name!r} ({reason})")
                else:
                    features[name] = values
        if left_out:
            warnings.warn(f"left out of the context: {', '.join(left_out)}", stacklevel=2)
        return pd.DataFrame(features, index=range(len(self.rows)))

    def _column(self, name: str) -> Column:
        name = self.find(name)
        return Column(name, self._cells[name], self._decimal_mark)

    def _decimal_mark(self, doubtful: str) -> str | None:
        """The mark that the user named, or that the file's other numbers show."""
        if self._decimal:
            return self._decimal
        shown = set()
        for cell in map(tidy, set(self._cells.head(1000).to_numpy().ravel())):
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                shown.add(marks[0])
        if "." in doubtful and self._separator == ",":
            return "."
        if len(shown) == 1:
            return shown.pop()
        # Semicolons come from countries that write thousands with points.
        return "." if "." in doubtful and self._separator != ";" else None


def _why_useless(values: pd.Series) -> str | None:
    if values.isna().all():
        return "empty"
    if len(values) < _ROWS_TO_TELL_IDENTIFIERS:
        return None
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "different in every row" if values.is_unique else None
    return "counts the rows" if (np.diff(values) == 1).all() else None
