"""Many rows as one value of the database.

A million decisions are then a hundred inserts, a context may be as wide as it likes, and no name of a user's
becomes an identifier. Each cell takes eight bytes: a float, an integer, or the place of a text in the block's
list of texts. Blocks of one layout are read by joining their bytes, however small they are.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Columns = dict[str, np.ndarray]
Layout = list[list[str]]  # each column's name and kind

FLOAT, INTEGER, TEXT = "f", "i", "O"
GAPS: dict[str, Any] = {FLOAT: np.nan, INTEGER: 0, TEXT: None}
_MOST_ROWS, _MOST_CELLS = 10_000, 2_000_000
_CELL = np.dtype("<i8")


class Block(NamedTuple):
    n_rows: int
    n_texts: int
    cells: bytes  # (row, column)
    texts: bytes  # a JSON list without its brackets, and with a comma after each text
    checksum: int

    @property
    def is_whole(self) -> bool:
        return self.checksum == zlib.crc32(self.texts, zlib.crc32(self.cells))


def length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def taken(columns: Columns, rows: np.ndarray | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def gaps(kind: str, n_rows: int) -> np.ndarray:
    return np.full(n_rows, GAPS[kind], {FLOAT: float, INTEGER: np.int64, TEXT: object}[kind])


def joined(parts: Sequence[Columns]) -> Columns:
    """One after another, with gaps where a part lacks a column."""
    if len(parts) == 1:
        return dict(parts[0])
    kinds = {name: values.dtype.kind for part in parts for name, values in part.items()}
    return {
        name: np.concatenate([part[name] if name in part else gaps(kind, length(part)) for part in parts])
        for name, kind in kinds.items()
    }


def layout_of(columns: Columns) -> Layout:
    return [[name, values.dtype.kind] for name, values in columns.items()]


def spans(columns: Columns) -> Iterator[slice]:
    """The rows of each block."""
    n_rows, step = length(columns), min(_MOST_ROWS, max(_MOST_CELLS // max(len(columns), 1), 1))
    return (slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step))


def sizes_of(columns: Columns) -> list[int]:
    return [span.stop - span.start for span in spans(columns)]


def packed(columns: Columns) -> Block:
    cells, texts = np.empty((length(columns), len(columns)), _CELL), list[str]()
    for at, values in enumerate(columns.values()):
        if values.dtype.kind == TEXT:
            codes, distinct = pd.factorize(values)
            cells[:, at] = np.where(codes < 0, -1, codes + len(texts))
            texts += distinct.tolist()
        else:
            cells[:, at] = values.astype(f"<{values.dtype.kind}8", copy=False).view(_CELL)
    content, listed = cells.tobytes(), (json.dumps(texts)[1:-1] + ",").encode() if texts else b""
    return Block(len(cells), len(texts), content, listed, zlib.crc32(listed, zlib.crc32(content)))


def unpacked(layout: Layout, blocks: Sequence[Block]) -> Columns:
    n_rows, n_texts, cells, texts, _ = zip(*blocks, strict=True)
    table = np.frombuffer(b"".join(cells), _CELL).reshape(-1, len(layout))
    listed = np.array(json.loads(b"[" + b"".join(texts) + b"null]"), object)
    first_text = np.repeat(np.cumsum(n_texts) - n_texts, n_rows)
    columns = {}
    for (name, kind), values in zip(layout, table.T, strict=True):
        if kind == TEXT:
            columns[name] = listed[np.where(values < 0, -1, values + first_text)]
        else:
            columns[name] = values.view(f"<{kind}8").astype(f"{kind}8")
    return columns
