"""Numbers that arrive as text, and ids that arrive as numbers."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

# How programs write. The reader of files starts from these, and adds the ways that people write.
PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
TRUE_FALSE = {"true": True, "false": False}

_WHOLE = re.compile(r"[+-]?\d{1,40}(\.0)?", re.ASCII)
_PADDED = re.compile(r"0\d")
_MANY_DECIMALS = re.compile(r"\.\d{8}")
_WORDS = TRUE_FALSE | {"nan": math.nan, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_LONGEST_ID = 20
_FEWEST_CODE_DIGITS = 4
_FEWEST_MEASUREMENTS = 20


def number_in(text: str) -> float | None:
    """The number or boolean that a program wrote as this text, if any. Long ids keep their digits."""
    if _WHOLE.fullmatch(text):
        return int(text.removesuffix(".0"))
    return float(text) if PLAIN_NUMBER.fullmatch(text) else _WORDS.get(text.lower())


def texts_of(number: Any) -> list[str]:
    """The ways to write a number as an id, the plainest first."""
    if isinstance(number, bool | np.bool_):
        return [word := str(bool(number)), word.lower(), word.upper(), str(int(number))]
    if not is_whole(number):
        return [str(number) + "0" * zeros for zeros in range(3)]
    plain = str(int(number))
    return [plain, f"{plain}.0", *map(plain.zfill, range(len(plain) + 1, _LONGEST_ID + 1))]


def is_whole(number: Any) -> bool:
    return abs(number) != math.inf and number == int(number)


def numbers_in(texts: Sequence[str]) -> dict[str, float] | None:
    """Each text's number, leaving out "nan". None if any is a word, or a code such as 007."""
    numbers = {}
    for text in texts:
        number = number_in(text)
        if number is None or isinstance(number, bool) or _PADDED.match(text):
            return None
        if number == number:
            numbers[text] = number
    return numbers


def are_measurements(numbers: dict[str, float], n_rows: int) -> bool:
    """Whether these are decimals too precise or too varied to be names such as the version 3.1."""
    decimals = [text for text, number in numbers.items() if not is_whole(number)]
    are_varied = len(decimals) >= _FEWEST_MEASUREMENTS and len(numbers) > n_rows / 2
    return are_varied or any(map(_MANY_DECIMALS.search, decimals))


def are_codes(numbers: dict[str, float]) -> bool:
    """Whether these look like postal codes or versions: long and of one length, or 3.10."""
    if all(text.isdecimal() for text in numbers):
        lengths = set(map(len, numbers))
        return len(lengths) == 1 and lengths.pop() >= _FEWEST_CODE_DIGITS
    return any(re.fullmatch(r"\d+\.\d+0", text) for text in numbers)
