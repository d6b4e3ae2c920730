"""The unit that a column's numbers share: 12 days, USD 5, $5, 25%."""

import re
from collections import Counter
from collections.abc import Sequence

from mabwiser_bart.tables.reading.cells import CURRENCIES, Cell

_BODY = r"(?P<body>[-+\u2212(]?[.,]?\d[\d.,' ]*?\)?)"
_WORD = r"(?:[^\W\d_]|°)(?:[^\W\d_]|[/°²³])*(?:\(s\)|\.|(?<=m)[23])?"
_AFTER = re.compile(rf"{_BODY}(?P<space> *)(?P<unit>{_WORD}(?: {_WORD})?)")
_BEFORE = re.compile(
    r"(?P<unit>[A-Z]{1,2}\$|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|Rs\.?|kr\.?)"
    rf"(?P<space> *){_BODY}"
)
_SIGN = re.compile(f"[%{CURRENCIES}]")
_NOT_UNITS = re.compile(
    r"[ap]\.?m\.?|st|nd|rd|th|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?|(or|and|to) .*|plus",
    re.IGNORECASE,
)
_LETTER_UNITS = "dghklmswxyKM"  # any other letter that touches a number makes a code, such as 12A or 4G
_MULTIPLES = {"k", "m", "b", "mn", "bn", "mio", "tsd", "thousand", "million", "billion"}


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """The cell without a unit that is a word, and its unit. A sign such as $ stays in the cell."""
    if not isinstance(cell, str) or (cell[:1].isdecimal() and cell[-1].isdecimal()):
        return cell, ""
    parts = _AFTER.fullmatch(cell) or _BEFORE.fullmatch(cell)
    if not parts:
        sign = _SIGN.search(cell)
        return cell, sign[0] if sign and len(cell) > 1 else ""
    unit = parts["unit"]
    is_code = len(unit) == 1 and unit.isascii() and not parts["space"] and unit not in _LETTER_UNITS
    return (cell, "") if is_code or _NOT_UNITS.fullmatch(unit) else (parts["body"], unit)


def commonest_unit(units: Sequence[str], counts: Sequence[int]) -> str:
    """The unit of the most rows, if any has one."""
    rows: Counter[str] = Counter()
    for unit, count in zip(units, counts, strict=True):
        if unit:
            rows[unit] += count
    return max(rows, key=rows.__getitem__, default="")


def is_sign(unit: str) -> bool:
    return bool(_SIGN.fullmatch(unit))


def is_multiple(unit: str) -> bool:
    """Whether a number without this unit, as 500 beside 1.2k, is on another scale."""
    return _singular(unit) in _MULTIPLES


def is_same(unit: str, other: str) -> bool:
    """Whether two units differ only as day, Days and day(s) do, or Tag and Tage."""
    short, long = sorted((_singular(unit), _singular(other)), key=len)
    return short == long or (len(short) > 2 and long.removeprefix(short) in ("e", "n", "en", "ren"))


def _singular(unit: str) -> str:
    words = unit.casefold().replace("(s)", "").replace(".", "").split()
    return " ".join(word.removesuffix("s") if len(word) > 2 else word for word in words)
