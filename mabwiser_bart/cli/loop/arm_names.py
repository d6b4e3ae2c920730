"""From a file's text to the model's arms."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.cli.loop.fingerprints import plain
from mabwiser_bart.cli.table import Table

_SHOWN = 10


class ArmNames:
    """An arm is found by its text, or else if it alone could be meant: a spreadsheet turns 007 into 7."""

    def __init__(self, arms: Sequence[Hashable]) -> None:
        self._arms = list(arms)

    def find(self, text: str) -> int | None:
        for spell in (str, plain):
            found = [at for at, arm in enumerate(self._arms) if spell(str(arm)) == spell(text)]
            if len(found) == 1:
                return found[0]
        return None

    def positions(self, table: Table, column: str, advice: str) -> np.ndarray:
        """(row,) for a column of arms."""
        codes, cells = pd.factorize(table.labels(column))
        found = [self._require(cell, table, column, codes == at, advice) for at, cell in enumerate(cells)]
        return np.array(found)[codes]

    def allowed(self, table: Table, column: str) -> np.ndarray:
        """(row, arm) for a column of arms separated by bars."""
        codes, cells = pd.factorize(table.labels(column))
        mask, known = np.zeros((len(cells), len(self._arms)), bool), dict[str, int]()
        for at, cell in enumerate(cells):
            for name in [name.strip() for name in cell.split("|") if name.strip()] or [cell]:
                if name not in known:
                    known[name] = self._require(name, table, column, codes == at, "separate arms by |")
                mask[at, known[name]] = True
        return mask[codes]

    def _require(self, text: str, table: Table, column: str, rows: np.ndarray, advice: str) -> int:
        if (position := self.find(text)) is None:
            shown = ", ".join(map(repr, self._arms[:_SHOWN])) + ", ..." * (len(self._arms) > _SHOWN)
            raise ValueError(
                f"row {table.rows[rows.argmax()]} of column {table.find(column)!r} has the arm "
                f"{text[:40]!r}, and the model has only {shown}; {advice}"
            )
        return position
