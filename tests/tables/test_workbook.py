import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from tests.tables.files import workbook

BOOK = workbook(log=[["day", "spend"], [datetime.date(2026, 3, 1), 1.5], [datetime.date(2026, 3, 2), 2]])


def edited(*changes):
    source = zipfile.ZipFile(io.BytesIO(BOOK))
    parts = {name: source.read(name).decode() for name in source.namelist()}
    for pattern, new in changes:
        assert any(re.search(pattern, text) for text in parts.values())
        parts = {name: re.sub(pattern, new, text) for name, text in parts.items()}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name, text in parts.items():
            target.writestr(name, text)
    return file.getvalue()


ODDITIES = {
    "strict": [
        (
            r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/(main|rel)",
            r"purl.oclc.org/ooxml/\1/\2",
        ),
        ("<workbook ", '<workbook conformance="strict" '),
    ],
    "empty fill": [("<fill><patternFill ?/></fill>", "<fill/>")],
    "bad colour": [('<color theme="1" ?/>', '<color rgb="red"/>')],
    "bad font family": [('<family val="2"', '<family val="34"')],
    "unknown style attribute": [("<xf ", '<xf xxid="1" ')],
    "unknown view attribute": [
        ("<sheetView ", '<sheetView tint="1" '),
        ("<workbookView ", '<workbookView tint="1" '),
    ],
    "unknown sheet attribute": [("<sheet ", '<sheet odd="1" ')],
    "bad margins": [('<pageMargins left="0.75"', '<pageMargins left=""')],
    "bad date of creation": [(r">\d{4}-\d\d-\d\dT[^<]*<", ">today<")],
}


@pytest.mark.parametrize("changes", ODDITIES.values(), ids=ODDITIES)
def test_what_holds_no_values_cannot_stop_a_workbook(read, changes):
    assert read(edited(*changes)).as_typed().to_numpy().tolist() == [
        ["2026-03-01", "1.5"],
        ["2026-03-02", "2"],
    ]


@pytest.mark.parametrize("change", [("<sheet [^>]*>", ""), ('t="n"><v>2<', 't="s"><v>999<')])
def test_a_broken_workbook_gets_advice(read, change):
    with pytest.raises(ValueError, match=r"cannot read .*(no sheet|save it as)"):
        read(edited(change))


def test_zeros_that_a_number_format_shows_are_kept(read):
    book = openpyxl.Workbook()
    for row in (["zip", "n"], [2134, 7], [], [90210, None]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A4"].number_format = "00000"
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).as_typed().to_numpy().tolist() == [["02134", "7"], ["90210", ""]]


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize(
    ("stored", "text"),
    [("a_x000D_\nb", "a\r\nb"), ("a_x005F_x000D_", "a_x000D_"), ("_xD83D__xDE00_", "😀"), ("a_x_1", "a_x_1")],
)
def test_escaped_letters_are_what_the_sheet_shows(read, stored, text, is_shared):
    cell = 't="s"><v>0</v>' if is_shared else f't="inlineStr"><is><t>{stored}</t></is>'
    part = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/>'
    file = io.BytesIO(edited(('t="n"><v>2</v>', cell), ("<Default ", f"{part}<Default ")))
    with zipfile.ZipFile(file, "a") as book:
        book.writestr("xl/sharedStrings.xml", f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>{stored}</t></si></sst>')
    assert read(file.getvalue()).as_typed()["spend"][1] == text


def test_a_long_id_keeps_its_digits_and_a_failed_formula_its_text(read):
    table = read(edited(("<v>2<", "<v>12345678901234567<"), ('t="n"><v>1.5<', 't="e"><v>#DIV/0!<')))
    assert table.labels("spend").tolist() == ["#DIV/0!", "12345678901234567"]


def test_a_merged_cell_holds_its_value_in_every_row_and_a_merged_title_is_no_header(read):
    book = openpyxl.Workbook()
    for row in (["Spring"], ["region", "n", "x"], ["north", 1, 5], [None, 2, 6], [None, 3, 7], [None, 4, 8]):
        book.active.append(row)
    for cells in ("A1:C1", "A3:A5"):
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).texts("region").tolist() == ["north", "north", "north", ""]
