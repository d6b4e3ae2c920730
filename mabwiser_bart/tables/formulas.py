"""Keeping a spreadsheet from running a name as a formula."""

import re
import unicodedata

from mabwiser_bart.tables.reading.cells import CURRENCIES

# A sign is harmless alone, and before a number that no operator or bracket follows: -10%, +5 days.
_HARMLESS = re.compile(rf"[+-]+|[+-][{CURRENCIES}]?[.,]?\d(e[+-]\d|[\w .,%{CURRENCIES}])*", re.IGNORECASE)


def escape_formula(name: str) -> str:
    """The name, after an apostrophe if a spreadsheet would run it."""
    return f"'{name}" if _is_formula(name) else name


def unescape_formula(cell: str) -> str:
    """The name that `escape_formula` was given, whether a spreadsheet has kept the apostrophe or not."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    """Apostrophes are looked past, so that the names =1 and '=1 stay apart."""
    text = unicodedata.normalize("NFKC", text.lstrip("'")).strip()
    return text.startswith(("=", "@", "+", "-")) and not _HARMLESS.fullmatch(text)
