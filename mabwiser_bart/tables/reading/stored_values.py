"""Values that a format stores in binary, as the cells that a person would write for them."""

import re

import numpy as np

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def from_floats(values: np.ndarray) -> list[float]:
    """A float32 0.1 is 0.1, not 0.10000000149. Whole numbers may be ids, and keep their digits."""
    if values.dtype != np.float64:
        values = np.where(values == np.trunc(values), values, values.astype(str).astype(float))
    return values.tolist()


def from_times(values: np.ndarray, zone: str = "") -> list[str | None]:
    """Text, since Python's dates end with the year 9999."""
    texts = (re.sub(r"\.0+$", "", str(value)).replace("T", " ") for value in values)
    return [None if is_gap else text + zone for text, is_gap in zip(texts, np.isnat(values), strict=True)]


def from_bytes(value: bytes) -> str:
    r"""The text that the bytes spell, or else their hexadecimal digits after ``\x``."""
    text = value.decode(errors="replace")
    return rf"\x{value.hex()}" if "\ufffd" in text or _CONTROL.search(text) else text
