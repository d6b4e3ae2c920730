"""What makes one bandit's luck differ from another's, though their seeds are the same."""

from collections.abc import Hashable, Iterable
from hashlib import blake2b

import numpy as np

from ..bart.data.rows import evenly_spaced
from .learning.history import Batch

_ROWS = 256


def salt_of(*parts: object, content: bytes = b"") -> int:
    return int.from_bytes(blake2b(ascii(parts).encode() + content, digest_size=8).digest()) >> 1


def first_salt(seed: int, arms: Iterable[Hashable]) -> int:
    """Arms go by their text and in any order, as a file gives them."""
    return salt_of(seed, sorted(map(str, arms)))


def refresh_salt(seed: int, arms: Iterable[Hashable], n_refits: int, n_seen: int, rows: Batch) -> int:
    """The rewards have no part in it, since their unit must change no decision."""
    sample = rows.take(evenly_spaced(len(rows.arms), _ROWS))
    # A gap and a zero each have several bit patterns.
    contexts = np.nan_to_num(sample.contexts, nan=np.inf) + 0.0
    content = contexts.astype("<f8").tobytes() + sample.arms.astype("<i4").tobytes()
    return salt_of(first_salt(seed, arms), n_refits, n_seen, content=content)
