"""What a log's columns and rows are for: a decision's details, what came later, and what is missing."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..display.phrases import count_of
from ..errors import InputError
from ..tables.cells import is_dash, is_gap, loose_spelling
from ..tables.column import LEFT_OUT, Reading
from ..tables.table import Table

ARM, PROBABILITY = "arm", "probability"
DECISION_ID, MODEL = "decision_id", "model"
EXPECTED_REWARD, EXPECTED_COST = "expected_reward_", "expected_cost_"  # the arm follows
REFRESH = "refresh-"  # and its number, in the column MODEL
DISPLACED = "input_"  # goes before a table's own column, to make room for one that is added
OF_THE_LEDGER = (
    *("run", "decided_at", "reported_at", "arms_on_offer", "control_probability", "held_out", "matured"),
    *("withdrawn", "cost", "reward_value", "expected_reward", "key_column", "later_columns"),
)
LEDGER = "ledger_"  # goes before one of those, if the user has a column of its name

# Deciding a table again puts input_ before the earlier columns' names.
_DETAIL = "a detail of the decision"
_NAME = re.compile(r"(input)*(decisionid\d*|(?P<model>model)\d*)")
_CHANCE = re.compile(r"(input)*(probability|prob|propensity|propensityscore|pscore|chance)\d*")
_EXPECTED = re.compile(rf"(input_)*({EXPECTED_REWARD}|{EXPECTED_COST}).+", re.IGNORECASE | re.DOTALL)

_DECLARED_LATER = "in `after`"

_ARMS_SHOWN = 10


def is_propensity_name(name: object) -> bool:
    return bool(_CHANCE.fullmatch(loose_spelling(str(name))))


def is_added_name(name: str) -> bool:
    """Whether `decide` may add a column of this name."""
    spelled = loose_spelling(name)
    return spelled in (ARM, PROBABILITY) or bool(_NAME.fullmatch(spelled) or _EXPECTED.fullmatch(name))


def ledger_columns(table: Table) -> dict[str, str]:
    """Of an export, the table's name for each that it still has. Any other table has none."""
    if not all(map(table.has, (DECISION_ID, "matured", "withdrawn"))):
        return {}
    names = {name: LEDGER * table.has(LEDGER + name) + name for name in OF_THE_LEDGER}
    return {name: table.find(own) for name, own in names.items() if table.has(own)}


def columns_named_in(table: Table, role: str) -> list[str]:
    """Those that an export says are its key, or were written after the decision."""
    own = ledger_columns(table).get(role)
    names = table.texts(own, slice(1))[0].split("|") if own else []
    return [table.find(name) for name in names if name and table.has(name)]


def rows_of_export(table: Table) -> Table:
    """Without those that were withdrawn or have not matured, since early successes would mislead."""
    if not (names := ledger_columns(table)):
        return table
    is_final = (table.numbers(names["matured"]) == 1) & (table.numbers(names["withdrawn"]) == 0)
    if not is_final.any():
        raise InputError("no decision of this export has matured yet")
    for name in names.values():
        table.leave_out(name, _DETAIL)
    return table.take(is_final.to_numpy())


def detail_columns(table: Table) -> list[str]:
    """A table's own ``model``, such as a car's, is told from ours by its cells."""
    names = [*ledger_columns(table).values(), *columns_named_in(table, "later_columns")]
    for name in table.names:
        parts = _NAME.fullmatch(loose_spelling(name))
        if parts and parts["model"]:
            cells = pd.unique(table.texts(name))
            if any(cell.startswith(REFRESH) for cell in cells):
                names.append(name)
        elif parts or _EXPECTED.fullmatch(name):
            names.append(name)
    return names


def leave_out_details(table: Table) -> list[str]:
    """Pass the result to `Table.features` as ``without``. A column that has a role already keeps it."""
    readings = table.readings
    names = [
        name for name in detail_columns(table) if readings.get(name, {"kind": LEFT_OUT})["kind"] == LEFT_OUT
    ]
    for name in names:
        table.leave_out(name, _DETAIL)
    return names


def is_declared_later(reading: Reading) -> bool:
    """Earlier releases stored the reason with the flag's dashes."""
    return re.findall(r"\w+", reading.get("reason", "")) == re.findall(r"\w+", _DECLARED_LATER)


def leave_out_later(table: Table, after: Iterable[str], known_before: Iterable[str | None]) -> list[str]:
    """Pass the result to `Table.features` as ``without``."""
    names = list(map(table.find, after))
    if both := [name for name in known_before if name and table.find(name) in names]:
        raise InputError(f"column {both[0]!r} is in `after`, so it cannot also be known before the decision")
    names = [name for name in names if name not in table.readings]  # the reward may be among them
    for name in names:
        table.leave_out(name, _DECLARED_LATER)
    return names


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
        raise InputError(
            f"row {table.rows[is_empty][0]} of column {table.find(action)!r} is empty{others}; "
            "fill it in, or leave such rows out with `skip_missing=True`"
        )
    spelled = " (empty or NA)" if cells[is_empty].any() else ""
    return table.take(~is_empty), [f"Left out {count_of(int(is_empty.sum()), 'row')} with no arm{spelled}."]
