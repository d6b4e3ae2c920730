import datetime
import io
import re
import zipfile

import openpyxl
import pytest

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
    "bad margins": [('<pageMargins left="0.75"', '<pageMargins left=""')],
    "bad date of creation": [(r">\d{4}-\d\d-\d\dT[^<]*<", ">today<")],
}


@pytest.mark.parametrize("changes", ODDITIES.values(), ids=ODDITIES)
def test_what_holds_no_values_cannot_stop_a_workbook(read, changes):
    assert read(edited(*changes)).as_typed().to_numpy().tolist() == [
        ["2026-03-01", "1.5"],
        ["2026-03-02", "2"],
    ]


@pytest.mark.parametrize(
    "change", [("<sheet [^>]*>", ""), ("<sheet ", '<sheet odd="1" '), ('t="n"><v>2<', 't="s"><v>999<')]
)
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
