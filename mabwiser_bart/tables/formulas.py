"""Keeping a spreadsheet from running a name as a formula."""

import re
import unicodedata

from mabwiser_bart.tables.reading.cells import CURRENCIES

# Harmless: a sign alone or before a number that no operator follows, as in -10%; a phone number; a handle.
_HARMLESS = re.compile(
    rf"[+-]+|[+-][{CURRENCIES}]?[.,]?\d(e[+-]\d|[\w .,%{CURRENCIES}])*"
    r"|\+\(?\d[\d ()./-]{6,}\d|@[\w.-]*(@[\w.-]+)?",
    re.IGNORECASE,
)
# Among cells that each follow a NUL. Numbers with a minus are by far the commonest, and need no closer look.
_MAY_RUN = re.compile(r"\x00(?![\w\x00]|-[\d.]+\x00)")


def escaped(cells: list[str]) -> list[str]:
    return list(map(escape_formula, cells)) if _MAY_RUN.search("\x00".join(["", *cells, "0"])) else cells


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
