"""What one cell says: its text, and the number that it spells."""

import math
import re
import unicodedata
from decimal import Decimal

# Text, or a number that the format itself stores as one, so that no decimal mark is in doubt.
Cell = str | float

_GAPS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", r"\n", "?", "-", "."}
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(\D|$)|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)(\s|,|$)"
    r"|\d\d?:\d\d(:\d\d\S*)?( [ap]m)?$"
    r"|(\w+, )?(\d\d?\.?[ -][a-z]{3,9}\.?|[a-z]{3,9}\.? \d\d?),?[ -](\d{4}|\d\d$)",
    re.IGNORECASE,
)
_INVISIBLE = str.maketrans(dict.fromkeys("\x00\x1a\u200b\ufeff") | {"\xa0": " ", "\u202f": " "})
_TYPOGRAPHIC = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014\u2212", "''\"\"---")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_WRITTEN_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?:[$€£¥₹] ?)?(?P<late_sign>-?)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?:[ '{grouping}]\d{{2,3}})*[ '{grouping}]\d{{3}}|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[+-]?\d{{1,3}}))? ?(?P<unit>[%$€£¥₹]?)",
        re.ASCII,
    )
    for mark, grouping in (".,", ",.")
}
_FRACTION = re.compile(r"([+-]?)(?:(\d{1,15}) +)?(\d{1,15}) ?(?:/|\u2044| in ) ?(\d{1,15})", re.ASCII)


def tidy(value: object) -> Cell:
    """Drop what nobody sees: outer spaces, invisible marks, and how an accent is stored."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | Decimal):
        return "" if math.isnan(value) else float(value)
    text = str(value)  # whole numbers too: a long identifier would lose digits as a float
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode()).translate(_INVISIBLE)
    return text.strip()


def label(cell: Cell) -> str:
    """The cell as a name. Text stays exactly what it is."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def spelling(name: str) -> str:
    """What names share when they differ only in case, spacing or typography."""
    plain = unicodedata.normalize("NFKC", name).translate(_TYPOGRAPHIC)
    return " ".join(plain.casefold().split()).removesuffix(".0")


def number(cell: Cell, mark: str) -> float | None:
    """The number that the cell spells with this decimal mark, if any."""
    if not isinstance(cell, str) or (mark == "." and _PLAIN_NUMBER.fullmatch(cell)):
        return float(cell)
    parts = _WRITTEN_NUMBER[mark].fullmatch(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHIC))
    if not parts or not (parts["whole"] or parts["fraction"]):
        return None
    whole = re.sub(r"\D", "", parts["whole"])
    exponent = int(parts["exponent"] or 0) - 2 * (parts["unit"] == "%")
    return float(f"{parts['late_sign'] or parts['sign']}{whole}.{parts['fraction'] or 0}e{exponent}")


def fraction(cell: Cell) -> float | None:
    """The number that a cell such as 1/3, 1 1/2, ½ or 1 in 3 spells, if any."""
    if not isinstance(cell, str):
        return None
    spaced = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", cell)  # or 1½ would become 11/2
    parts = _FRACTION.fullmatch(unicodedata.normalize("NFKC", spaced).translate(_TYPOGRAPHIC))
    if not parts or not int(parts[4]):
        return None
    size = int(parts[2] or 0) + int(parts[3]) / int(parts[4])
    return -size if parts[1] == "-" else size


def is_gap(cell: Cell) -> bool:
    """Whether the cell is one of the ways to write a missing value among numbers."""
    return isinstance(cell, str) and (cell.lower() in _GAPS or cell == "None")


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE.match(cell))


def is_padded(cell: Cell) -> bool:
    """Whether the cell is a code such as 007, whose zeros a number would lose."""
    return isinstance(cell, str) and cell.startswith("0") and len(cell) > 1 and cell.isdecimal()
