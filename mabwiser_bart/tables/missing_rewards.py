"""Rows whose reward is still empty."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.display.phrases import count_of
from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.reading.cells import is_dash, is_gap
from mabwiser_bart.tables.table import Table

_ARMS_SHOWN = 10


class MissingRewards(NamedTuple):
    by_arm: pd.DataFrame  # each arm's "rows" and "missing"

    @classmethod
    def of(cls, arms: np.ndarray, is_missing: np.ndarray) -> "MissingRewards":
        return cls(pd.Series(is_missing).groupby(arms).agg(rows="size", missing="sum"))

    @property
    def n_rows(self) -> int:
        return int(self.by_arm["missing"].sum())

    def sentence(self) -> str:
        """Arms that lose different shares of their rows may be compared unfairly, so each share is told."""
        shares = (self.by_arm["missing"] / self.by_arm["rows"]).sort_values(ascending=False, kind="stable")
        parts = [
            f"{arm!r} {share:.1%} ({self.by_arm['missing'][arm]:,} of {self.by_arm['rows'][arm]:,})"
            for arm, share in shares[:_ARMS_SHOWN].items()
        ]
        if len(rest := shares[_ARMS_SHOWN:]):
            parts.append(f"and {len(rest):,} more with at most {rest.iloc[0]:.1%}")
        rows = f"{self.n_rows:,} row{'s' * (self.n_rows != 1)}"
        return f"Left out {rows} with a missing reward; each arm's share lost: {', '.join(parts)}."


def is_missing(table: Table, reward: str) -> np.ndarray:
    """(row,). A dash does not count, since accountants write zero so."""
    codes, cells = pd.factorize(table.texts(reward))
    return np.array([is_gap(cell) and not is_dash(cell) for cell in cells])[codes]


def refuse_missing(table: Table, reward: str, missing: np.ndarray, may_skip: bool) -> None:
    if missing.all():
        raise InputError(
            f"column {table.find(reward)!r} is missing in every row, so there are no results yet"
        )
    if missing.any() and not may_skip:
        others = f" (and {missing.sum() - 1:,} more)" * bool(missing.sum() > 1)
        raise InputError(
            f"row {table.rows[missing][0]} of column {table.find(reward)!r} is missing{others}; "
            "fill it in, or leave such rows out with `skip_missing=True`"
        )


def rows_with_rewards(
    table: Table, action: str, reward: str, may_skip: bool
) -> tuple[Table, MissingRewards | None]:
    """The rows that have a reward, under their own numbers."""
    if not (missing := is_missing(table, reward)).any():
        return table, None
    refuse_missing(table, reward, missing, may_skip)
    return table.take(~missing), MissingRewards.of(table.texts(action), missing)


def rows_with_arms(table: Table, action: str, may_skip: bool) -> tuple[Table, list[str]]:
    """The rows that got an arm, and a sentence if others did not. Call it before any column is read."""
    cells = pd.Series(table.texts(action), dtype=object)
    # R writes NA for a gap. Other spellings of one, such as None and a dash, often name the control.
    is_empty = cells.isin(["", "NA"] if may_skip else [""]).to_numpy()
    if is_empty.all() or not is_empty.any():
        return table, []
    if not may_skip:
        others = f" (and {is_empty.sum() - 1:,} more)" * bool(is_empty.sum() > 1)
        raise ValueError(
            f"row {table.rows[is_empty][0]} of column {table.find(action)!r} is empty{others}; "
            "fill it in, or leave such rows out with --skip-missing"
        )
    spelled = " (empty or NA)" if cells[is_empty].any() else ""
    return table.take(~is_empty), [f"Left out {count_of(int(is_empty.sum()), 'row')} with no arm{spelled}."]
