"""Reading xlsx workbooks."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
    load_workbook,
)

from ..display.phrases import quoted
from ..errors import InputError
from .cells import spelling
from .layout import TOP_ROWS, find_header, is_filled, to_frame
from .table import Sheet, check_bytes, check_cells

_EXACT = 2**53  # a float holds every whole number below it


def read_workbook(data: bytes, expected: Sequence[str], wanted: str | None) -> list[Sheet]:
    """The sheets that are named, or else those that look most like the table."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(part.file_size for part in archive.infolist()))
        book = load_workbook(io.BytesIO(data))
        is_visible = {
            each.name: each.visible == SheetVisibleEnum.Visible
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        }
        if not is_visible:
            raise InputError("it has no sheet of cells")
        names = _named(list(is_visible), wanted) if wanted else list(is_visible)
        sheets = [book.get_sheet_by_name(name, load_merged_cells=True) for name in names]
        sheets = sheets if wanted else _holding_table(sheets, is_visible, expected)
        found = [_read_sheet(sheet, archive, expected) for sheet in sheets]
    except (CalamineError, zipfile.BadZipFile, zlib.error, KeyError, ElementTree.ParseError) as error:
        raise InputError(
            f"it is a damaged xlsx workbook, or another zip file ({error}); unpack that first, or save it as "
            "xlsx or CSV"
        ) from error
    is_one_of_several = len(is_visible) > len(found) == 1
    return [found[0]._replace(origin=f" from the sheet {found[0].name!r}")] if is_one_of_several else found


def _read_sheet(sheet: CalamineSheet, archive: zipfile.ZipFile, expected: Sequence[str]) -> Sheet:
    try:
        return Sheet(to_frame(_rows(sheet, archive), expected), name=sheet.name)
    except InputError as error:
        raise type(error)(f"on the sheet {sheet.name!r}, {error}") from error


def _rows(sheet: CalamineSheet, archive: zipfile.ZipFile) -> list[list[Any]]:
    last_row, last_column = sheet.end or (0, 0)
    check_cells((last_row + 1) * (last_column + 1))
    stored = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    rows = [list(map(_cell, row)) for row in stored]
    has_long = any(type(cell) is float and abs(cell) >= _EXACT for row in rows for cell in row)
    for row, column, digits in _shown_digits(archive, sheet.name, has_long):
        rows[row][column] = digits
    # Only downwards: a title that is merged across the table would pass for its header.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges:
        for cells in rows[top + 1 : bottom + 1] if left <= last_column else ():
            cells[left] = rows[top][left]
    return rows


def _cell(value: Any) -> object:
    """A sheet has one type for numbers, and one for days and times."""
    if type(value) is float and value.is_integer() and abs(value) < _EXACT:
        return int(value)
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time.min)
    return value.value if isinstance(value, CellError) else value


def _shown_digits(archive: zipfile.ZipFile, name: str, has_long: bool) -> Iterator[tuple[int, int, str]]:
    """The row, column and digits that calamine loses: of a code in the format 00000, and of a long id."""
    widths = _padded_widths(archive)
    if not (widths or has_long):
        return
    row = -1
    for _, element in ElementTree.iterparse(archive.open(_path_of(archive, name))):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1  # a row or a cell need not say where it is
        for cell in element.iterfind("{*}c"):
            column = _column_of(cell.get("r", "")) if cell.get("r") else column + 1
            digits, width = cell.findtext("{*}v", ""), widths.get(cell.get("s", "0"), 0)
            if cell.get("t", "n") == "n" and digits.isdecimal() and (width or int(digits) >= _EXACT):
                yield row, column, digits.zfill(width)
        element.clear()


def _padded_widths(archive: zipfile.ZipFile) -> dict[str, int]:
    """By the number of each style that pads with zeros."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("*/{*}numFmt")}
    formats = [codes.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(style): len(code) for style, code in enumerate(formats) if re.fullmatch("00+", code)}


def _path_of(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("*/{*}sheet")
    sheet = {each.get("name"): each for each in sheets}[name]
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_of(address: str) -> int:
    """B7 is in column 1."""
    letters = address.upper().rstrip("0123456789")
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _named(names: list[str], wanted: str) -> list[str]:
    """One sheet's name, or several between commas."""
    known = {spelling(name): name for name in names}
    listed = [wanted] if spelling(wanted) in known else next(csv.reader([wanted], skipinitialspace=True))
    if unknown := [name for name in listed if spelling(name) not in known]:
        raise InputError(f"it has no sheet {unknown[0]!r}, only {quoted(names, 30)}")
    return list(dict.fromkeys(known[spelling(name)] for name in listed))


def _holding_table(
    sheets: list[CalamineSheet], is_visible: dict[str, bool], expected: Sequence[str]
) -> list[CalamineSheet]:
    def fit(sheet: CalamineSheet) -> tuple[int, bool, bool]:
        top = list(filter(is_filled, sheet.to_python(nrows=TOP_ROWS)))
        if len(top) < 2:
            return 0, False, False
        position, hits = find_header(top, expected)
        return hits, len(top[position]) > 1, is_visible[sheet.name]

    fits = [fit(sheet) for sheet in sheets]
    best = [sheet for sheet, each in zip(sheets, fits, strict=True) if each == max(fits)]
    return best if any(max(fits)) else best[:1]
