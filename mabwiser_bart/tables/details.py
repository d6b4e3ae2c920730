"""The columns that `decide` adds. No command takes those of `--details` for context."""

import re

from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.table import Table

ARM, PROBABILITY = "arm", "probability"
DECISION_ID, MODEL = "decision_id", "model"
EXPECTED_REWARD, EXPECTED_COST = "expected_reward_", "expected_cost_"  # the arm follows
REFRESH = "refresh-"  # and its number, in the column MODEL
DISPLACED = "input_"  # goes before a table's own column, to make room for one that is added

# Deciding a table again puts input_ before the earlier columns' names.
_NAME = re.compile(r"(input)*(decisionid\d*|(?P<model>model)\d*)")
_EXPECTED = re.compile(rf"(input_)*({EXPECTED_REWARD}|{EXPECTED_COST}).+", re.IGNORECASE | re.DOTALL)


def is_added_name(name: str) -> bool:
    """Whether `decide` may add a column of this name."""
    spelled = loose_spelling(name)
    return spelled in (ARM, PROBABILITY) or bool(_NAME.fullmatch(spelled) or _EXPECTED.fullmatch(name))


def detail_columns(table: Table) -> list[str]:
    """A table's own ``model``, such as a car's, is told from ours by its cells."""
    names = []
    for position, name in enumerate(table.names):
        parts = _NAME.fullmatch(loose_spelling(name))
        if parts and parts["model"]:
            if any(cell.startswith(REFRESH) for cell in table.as_typed().iloc[:, position].unique()):
                names.append(name)
        elif parts or _EXPECTED.fullmatch(name):
            names.append(name)
    return names


def leave_out_details(table: Table) -> list[str]:
    """Pass the result to `Table.features` as ``without``. A column that has a role already keeps it."""
    names = [name for name in detail_columns(table) if name not in table.readings]
    for name in names:
        table.leave_out(name, "a detail of the decision")
    return names
