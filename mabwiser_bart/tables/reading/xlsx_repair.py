"""A workbook reduced to what holds its values, since openpyxl fails on much else that Excel opens."""

import io
import re
import zipfile
from xml.etree import ElementTree

from mabwiser_bart.tables.reading import limits

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_FROM_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_NEEDED = re.compile(r"(?!docProps/).*\.(xml|rels)", re.IGNORECASE)
_BEFORE_CELLS = re.compile(rb"(<(\w+:|)worksheet\b[^>]*>).*?(?=<\2sheetData\b)", re.DOTALL)
_SETTINGS = re.compile(rb"<(\w+:|)(bookViews|definedNames)>.*?</\1\2>", re.DOTALL)


def repaired(data: bytes) -> tuple[io.BytesIO, bool]:
    """The workbook without looks and settings, and whether a number format pads with zeros."""
    source, file, pads = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO(), False
    limits.check_bytes(sum(part.file_size for part in source.infolist()))
    with zipfile.ZipFile(file, "w") as target:
        for name in filter(_NEEDED.fullmatch, dict.fromkeys(source.namelist())):
            content = source.read(name)
            for strict, transitional in _FROM_STRICT.items():
                content = content.replace(strict, transitional)
            if name == "xl/styles.xml":
                content = _number_formats(content)
                pads = bool(re.search(rb'formatCode="00+"', content))
            elif name == "xl/workbook.xml":
                content = _SETTINGS.sub(b"", content)
            else:
                # openpyxl undoes this one escape alone, after which a typed _x000D_ would pass for another.
                content = _only_cells(content).replace(b"_x005F_", b"_x005f_")
            target.writestr(name, content)
    return file, pads


def _only_cells(content: bytes) -> bytes:
    start = _BEFORE_CELLS.search(content) if b"worksheet" in content[:1000] else None
    if not start or (end := content.rfind(closing := b"</%bsheetData>" % start[2])) < 0:
        return content
    return b"%b%b%b</%bworksheet>" % (content[: start.end(1)], content[start.end() : end], closing, start[2])


def _number_formats(styles: bytes) -> bytes:
    """Styles with nothing but the number formats, which tell dates from numbers."""
    old, new = ElementTree.fromstring(styles), ElementTree.Element("styleSheet", xmlns=_MAIN)
    for group, tag, kept in (
        ("numFmts", "numFmt", ("numFmtId", "formatCode")),
        ("cellXfs", "xf", ("numFmtId",)),
    ):
        parent = ElementTree.SubElement(new, group)
        for each in old.iterfind(f"{{*}}{group}/{{*}}{tag}"):
            ElementTree.SubElement(parent, tag, {key: each.get(key) or "0" for key in kept})
    return ElementTree.tostring(new)
