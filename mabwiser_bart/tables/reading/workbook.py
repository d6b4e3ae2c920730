"""Reading xlsx workbooks."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from itertools import islice
from typing import Any

import pandas as pd

from mabwiser_bart.tables.reading import limits
from mabwiser_bart.tables.reading.cells import spelling
from mabwiser_bart.tables.reading.header import TOP_ROWS, find_header, is_filled, to_frame
from mabwiser_bart.tables.reading.xlsx_repair import repaired


def read_workbook(data: bytes, expected: Sequence[str], sheet: str | None) -> pd.DataFrame:
    """The cells of the named sheet, or of the one sheet that holds the table."""
    import openpyxl  # half a second that other formats need not pay

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            file, pads = repaired(data)
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            if not sheets:
                raise ValueError("it has no sheet of cells")
            for each in sheets:
                each.reset_dimensions()  # some programs declare a wrong size
            rows = _rows(_named(sheets, sheet) if sheet else _holding_table(sheets, expected), pads)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, EOFError) as error:
        raise ValueError(
            "it is a damaged xlsx workbook, or another zip file: unpack that first, or save it as xlsx or CSV"
        ) from error
    except (TypeError, IndexError, AttributeError, RuntimeError, OverflowError) as error:
        raise ValueError(f"the workbook has a part that cannot be read ({error}); save it as CSV") from error
    return to_frame(rows, expected)


def _rows(sheet: Any, pads: bool) -> list[tuple[object, ...]]:
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=not pads):
        limits.check_cells(cells := cells + max(len(row), 1))
        rows.append(tuple(map(_unescaped, map(_padded, row) if pads else row)))
    return rows


def _unescaped(value: object) -> object:
    """Workbooks write a carriage return as _x000D_, and some programs an emoji as two such halves."""
    if not isinstance(value, str) or "_x" not in value:
        return value
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), value)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _padded(cell: Any) -> object:
    """A whole number in the format 00000 is a code, with the zeros that the sheet shows."""
    is_code = type(cell.value) is int and cell.value >= 0 and re.fullmatch("00+", cell.number_format)
    return str(cell.value).zfill(len(cell.number_format)) if is_code else cell.value


def _named(sheets: list[Any], name: str) -> Any:
    for sheet in sheets:
        if spelling(sheet.title) == spelling(name):
            return sheet
    raise ValueError(f"it has no sheet {name!r}, only {_titles(sheets)}")


def _holding_table(sheets: list[Any], expected: Sequence[str]) -> Any:
    def fit(sheet: Any) -> tuple[int, bool, bool]:
        top = list(filter(is_filled, islice(sheet.iter_rows(values_only=True), TOP_ROWS)))
        if len(top) < 2:
            return 0, False, False
        position, hits = find_header(top, expected)
        return hits, len(top[position]) > 1, sheet.sheet_state == "visible"

    fits = [fit(sheet) for sheet in sheets]
    best = [sheet for sheet, each in zip(sheets, fits, strict=True) if each == max(fits)]
    if len(best) > 1 and any(max(fits)):
        raise ValueError(f"the table could be in any of the sheets {_titles(best)}; choose one with --sheet")
    return best[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)
