"""The columns that `decide` and `export` add. No command takes their details for context."""

import re

import pandas as pd

from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.reading.readings import LEFT_OUT
from mabwiser_bart.tables.table import Table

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
