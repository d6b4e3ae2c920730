"""From a file's text to the model's arms."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.tables.formulas import unescape_formula
from mabwiser_bart.tables.reading.cells import plain
from mabwiser_bart.tables.table import Table

_SHOWN = 10


class Offers(NamedTuple):
    """The arms on offer, as lists: a mask for a whole file could be too large."""

    lists: list[np.ndarray]  # positions of arms, per distinct cell
    codes: np.ndarray  # (row,) which list
    n_arms: int

    def mask(self, rows: slice) -> np.ndarray:
        """(row, arm)."""
        codes, distinct = pd.factorize(self.codes[rows])
        mask = np.zeros((len(distinct), self.n_arms), bool)
        for at, code in enumerate(distinct):
            mask[at, self.lists[code]] = True
        return mask[codes]


class ArmNames:
    """An arm is found by its text, or else if it alone could be meant: a spreadsheet turns 007 into 7."""

    def __init__(self, arms: Sequence[Hashable]) -> None:
        self._arms = list(arms)
        self._by_text: dict[str, list[int]] = {}
        self._by_plain: dict[str, list[int]] = {}
        for at, text in enumerate(map(str, self._arms)):
            self._by_text.setdefault(text, []).append(at)
            self._by_plain.setdefault(plain(text), []).append(at)

    def find(self, text: str) -> int | None:
        if len(found := self._by_text.get(text, [])) != 1:
            name = unescape_formula(text)  # under whatever name the column of `decide` comes back
            found = self._by_text.get(name) or self._by_plain.get(plain(name), [])
        return found[0] if len(found) == 1 else None

    def pair(self, texts: Sequence[str]) -> list[int | None]:
        """As `find`, for texts that are different arms: where several fit one, only its own text counts."""
        found = list(map(self.find, texts))
        claims = np.bincount([at for at in found if at is not None], minlength=len(self._arms))
        return [
            at if at is not None and (claims[at] == 1 or str(self._arms[at]) == text) else None
            for at, text in zip(found, texts, strict=True)
        ]

    def positions(self, table: Table, column: str, advice: str) -> np.ndarray:
        """(row,) for a column of arms."""
        codes, cells = pd.factorize(table.labels(column))
        found = [self._require(cell, table, column, codes, at, advice) for at, cell in enumerate(cells)]
        return np.array(found)[codes]

    def offers(self, table: Table, column: str) -> Offers:
        """For a column of arms separated by bars."""
        codes, cells = pd.factorize(table.labels(column))
        lists = []
        for at, cell in enumerate(cells):
            names = [name.strip() for name in cell.split("|") if name.strip()] or [cell]
            found = [self._require(name, table, column, codes, at, "separate arms by |") for name in names]
            lists.append(np.array(found, np.int32))
        return Offers(lists, codes, len(self._arms))

    def _require(
        self, text: str, table: Table, column: str, codes: np.ndarray, code: int, advice: str
    ) -> int:
        if (position := self.find(text)) is None:
            shown = ", ".join(map(repr, self._arms[:_SHOWN])) + ", ..." * (len(self._arms) > _SHOWN)
            raise ValueError(
                f"row {table.rows[np.argmax(codes == code)]} of column {table.find(column)!r} has the arm "
                f"{text[:40]!r}, and the model has only {shown}; {advice}"
            )
        return position
