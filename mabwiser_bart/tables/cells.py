"""What one cell says: its text, the number that it spells, and that number's unit."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from ..contexts.spellings import PLAIN_NUMBER, TRUE_FALSE

# Text, or a number that the format itself stores as one, so that no decimal mark is open.
Cell = str | float | Decimal

CURRENCIES = "$€£¥₹₩₽₺₪₫₴₦₱฿"
YES_NO = (
    TRUE_FALSE
    | dict.fromkeys(["yes", "y", "t", "wahr", "vrai", "verdadero"], 1.0)
    | dict.fromkeys(["no", "n", "f", "falsch", "faux", "falso"], 0.0)
)

_DASHES = {"-", "\u2013", "\u2014", "\u2212"}
_GAPS = {"", "na", "n/a", "n.a.", "<na>", "nan", "null", r"\n", "?", ".", "--", *_DASHES}
# What a failed formula leaves, in any language: #DIV/0!, #WERT!, #¿NOMBRE?, #N/A, #NV, Err:502, ####.
_FORMULA_ERROR = re.compile(
    r"#[¡¿]?[^\W\d_][\w/. ]*[!?]|#(N[/.]?[ABDV]|NOM|GETTING_DATA)|#{3,}|Err:\d{3}", re.IGNORECASE
)
_ZERO_AMOUNT = re.compile(rf"[{CURRENCIES}] *-|- *[{CURRENCIES}]")
_NEGATIVE_AMOUNT = re.compile(
    rf"([{CURRENCIES}]?) *\( *([^()+-]+?) *\) *([%{CURRENCIES}]?)|([^()+-]+[.,]\d+)-"
)
_INVISIBLE = str.maketrans(dict.fromkeys("\x00\x1a\u200b\ufeff") | {"\xa0": " ", "\u202f": " "})
_TYPOGRAPHIC = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014\u2212", "''\"\"---")
_ACCENTS = set(map(chr, range(0x300, 0x370)))
_WRITTEN_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?:[{CURRENCIES}] *)?(?P<late_sign>-?)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?:[ '{grouping}]\d{{2,3}})*[ '{grouping}]\d{{3}}|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[+-]?\d{{1,3}}))?"
        rf" *(?P<unit>[%{CURRENCIES}]?)",
        re.ASCII,
    )
    for mark, grouping in (".,", ",.")
}
_FRACTION = re.compile(r"([+-]?)(?:(\d{1,15}) +)?(\d{1,15}) ?(?:/|\u2044| in ) ?(\d{1,15})", re.ASCII)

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


def tidy(value: object) -> Cell:
    """Drop what nobody sees: outer spaces, invisible marks, and how an accent is stored."""
    if type(value) is str and value.isascii() and value.isprintable():
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, Decimal):
        if value == value.to_integral_value():
            return label(value)
        return float(value) if Decimal(repr(float(value))) == value else value
    text = str(value)  # whole numbers too: a long identifier would lose digits as a float
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode()).translate(_INVISIBLE)
    return text.strip()


def tidy_text(cells: list[Any]) -> str:
    """The cells between bars, if all are tidy texts, as in the long columns that programs write."""
    try:
        text = f"|{'|'.join(cells)}|"
    except TypeError:
        return ""
    return text if text.isascii() and text.isprintable() and "| " not in text and " |" not in text else ""


def label(cell: Cell) -> str:
    """The cell as a name. Text stays exactly what it is."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Decimal):
        return re.sub(r"\.0*$|(\.\d*?)0+$", r"\1", f"{cell:f}")
    return str(int(cell)) if 1e16 <= abs(cell) < 2**64 else repr(cell).removesuffix(".0")


def spelling(name: str) -> str:
    """What names share when they differ only in case, spacing or typography."""
    plain = unicodedata.normalize("NFKC", name).translate(_TYPOGRAPHIC)
    return " ".join(plain.casefold().split()).removesuffix(".0")


def loose_name(name: str) -> str:
    """What a category shares with a slip of it, in its case or by a full stop at its end."""
    return spelling(name).rstrip(".,;") or name


def loose_spelling(name: str) -> str:
    """What column names share however they are typed: User Id, user_id, userId, (user-id)."""
    plain = "".join(
        letter for letter in unicodedata.normalize("NFD", spelling(name)) if letter not in _ACCENTS
    )
    # Between digits a mark stays, or x1.0 would be x10.
    return re.sub(r"(?<!\d)[\s_.:/?'\"()\[\]-]+|[\s_.:/?'\"()\[\]-]+(?!\d)", "", plain) or name


def number(cell: Cell, mark: str) -> float | None:
    """The number that the cell spells with this decimal mark, if any."""
    if not isinstance(cell, str) or (mark == "." and PLAIN_NUMBER.fullmatch(cell)):
        return float(cell)
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHIC)
    if _ZERO_AMOUNT.fullmatch(text):
        return 0.0
    if negative := _NEGATIVE_AMOUNT.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups()))
    parts = _WRITTEN_NUMBER[mark].fullmatch(text)
    if not parts or not (parts["whole"] or parts["fraction"]):
        return None
    whole = re.sub(r"\D", "", parts["whole"])
    exponent = int(parts["exponent"] or 0) - 2 * (parts["unit"] == "%")
    return float(f"{parts['late_sign'] or parts['sign']}{whole}.{parts['fraction'] or 0}e{exponent}")


def _fraction_parts(cell: Cell) -> re.Match[str] | None:
    if not isinstance(cell, str):
        return None
    spaced = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", cell)  # or 1½ would become 11/2
    parts = _FRACTION.fullmatch(unicodedata.normalize("NFKC", spaced).translate(_TYPOGRAPHIC))
    return parts if parts and int(parts[4]) else None


def fraction(cell: Cell) -> float | None:
    """The number that a cell such as 1/3, 1 1/2, ½ or 1 in 3 spells, if any."""
    if not (parts := _fraction_parts(cell)):
        return None
    size = int(parts[2] or 0) + int(parts[3]) / int(parts[4])
    return -size if parts[1] == "-" else size


def are_plain_fractions(cells: Sequence[Cell]) -> bool:
    """Whether all are fractions of one whole or in lowest terms, unlike the day 3/15 or the pair 120/80."""
    pairs = []
    for cell in cells:
        parts = _fraction_parts(cell)
        if not parts or is_padded(parts[3]) or int(parts[3]) > int(parts[4]):
            return False
        pairs.append((int(parts[3]), int(parts[4])))
    return len({below for _, below in pairs}) == 1 or all(math.gcd(*pair) == 1 for pair in pairs)


def is_plain(cells: Sequence[Cell]) -> bool:
    """Whether the cells have only the letters of numbers such as -1.5e3."""
    text = cells if isinstance(cells, str) else "".join([cell for cell in cells if isinstance(cell, str)])
    return text.isascii() and not text.encode().translate(None, b"-+.0123456789eE|")


def is_gap(cell: Cell) -> bool:
    """Whether the cell is one of the ways to write a missing value among numbers."""
    return isinstance(cell, str) and (
        cell.lower() in _GAPS or cell == "None" or bool(_FORMULA_ERROR.fullmatch(cell))
    )


def is_dash(cell: Cell) -> bool:
    return cell in _DASHES


def is_accounting(cell: Cell) -> bool:
    """Whether a number is in the accountants' format, (12.50) or $-, in which a lone dash is zero."""
    return isinstance(cell, str) and ("(" in cell or bool(_ZERO_AMOUNT.fullmatch(cell)))


def is_padded(cell: Cell) -> bool:
    """Whether the cell is a code such as 007, whose zeros a number would lose."""
    return isinstance(cell, str) and cell.startswith("0") and len(cell) > 1 and cell.isdecimal()


def plain(text: str) -> str:
    """What is left of a cell whichever program saves it."""
    if not (text.isascii() and text.isalnum()):
        text = "" if is_gap(text.strip()) else spelling(text)
    return (text.lstrip("0") or "0") if text.isdecimal() else text.lower()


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


def is_same_unit(unit: str, other: str) -> bool:
    """Whether two units differ only as day, Days and day(s) do, or Tag and Tage."""
    short, long = sorted((_singular(unit), _singular(other)), key=len)
    return short == long or (len(short) > 2 and long.removeprefix(short) in ("e", "n", "en", "ren"))


def _singular(unit: str) -> str:
    words = unit.casefold().replace("(s)", "").replace(".", "").split()
    return " ".join(word.removesuffix("s") if len(word) > 2 else word for word in words)
