"""The ledger as a table, under the user's own names."""

from typing import Any

import numpy as np
import pandas as pd

from ..ledger.blocks import Columns
from ..ledger.contents import Contents
from ..ledger.maturity import in_scope
from ..ledger.model import needs_column
from ..ledger.rows import CONTEXT, ID_CELL, OUTCOME, decision_ids
from ..logs import roles
from ..tables.cells import loose_spelling
from .earnings import prices_of
from .forgetting import person_columns, rows_of_person, unknown_person


def exported(contents: Contents, key: str | None) -> pd.DataFrame:
    ledger, settings, results = contents.ledger, contents.settings, contents.results(contents.now)
    is_shown = ledger["is_erased"] == 0
    if key is not None:
        is_shown &= rows_of_person(key, ledger.columns, person_columns(ledger.columns, contents.entries))
        if not is_shown.any():
            raise unknown_person(key, ledger)
    entries, is_decided = [entry.details for entry in contents.entries], ledger.is_decided
    costs, values = prices_of(ledger)
    offers = np.array(["|".join(each["arms"]) if "arms" in each else None for each in entries], object)[
        ledger.runs
    ]
    refreshes, numbers = pd.factorize(ledger["refresh"])
    bookkeeping = {
        "run": ledger["entry"],
        "decided_at": _times(np.where(is_decided, ledger["at"], np.nan)),
        "reported_at": _times(ledger.reported_at),
        "arms_on_offer": np.where(pd.isna(ledger["offer"]), offers, ledger["offer"]),
        "control_probability": ledger["control_probability"],
        "held_out": ledger["held"],
        "matured": results.is_mature.astype(int),
        "withdrawn": (ledger.is_withdrawn | ~(is_decided | in_scope(ledger, settings, results.due))).astype(
            int
        ),
        "cost": np.where(is_decided, costs, np.nan),
        "reward_value": np.where(is_decided, values, np.nan),
        "expected_reward": ledger["expected"],
    }
    action = settings.action or roles.ARM
    ours = {
        action: ledger["arm"],
        roles.PROBABILITY: ledger["probability"],
        settings.reward or "reward": np.where(np.isnan(ledger["reward"]), results.rewards, ledger["reward"]),
    }
    model: Any = np.where(
        is_decided, np.array([f"{roles.REFRESH}{each}" for each in numbers], object)[refreshes], None
    )
    taken = {loose_spelling(name) for name in (*ours, roles.DECISION_ID, roles.MODEL)}
    before, after = (
        {roles.DISPLACED * (loose_spelling(name) in taken) + name: cells for name, cells in columns.items()}
        for columns in _users_columns(contents)
    )
    table: Columns = (
        {roles.DECISION_ID: decision_ids(ledger["token"], ledger["place"])} | before | ours | after
    )
    taken, has_people = set(map(loose_spelling, table)), bool({"key", "user"} & ledger.columns.keys())
    for name, columns in (("key_column", list(before)[:has_people]), ("later_columns", after)):
        bookkeeping[name] = np.full(len(ledger), "|".join(columns) or None, object)
    table |= {roles.MODEL: model}
    table |= {
        roles.LEDGER * (loose_spelling(name) in taken) + name: cells for name, cells in bookkeeping.items()
    }
    return pd.DataFrame({name: cells[is_shown] for name, cells in table.items()})


def _times(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"), tz="UTC")


def _users_columns(contents: Contents) -> tuple[Columns, Columns]:
    """Those that were known before the decision, and those that came after. Roles that share a name merge."""
    ledger, settings = contents.ledger, contents.settings
    keys = [entry.details["key"] for entry in contents.entries if entry.details.get("key")]
    roles = {"key": settings.key or (keys[-1] if keys else None), "user": settings.user or "user"}
    roles["period_name"] = settings.period if needs_column(settings.period) else None
    roles |= {name: name.partition(":")[2] for name in ledger.columns if name.startswith((ID_CELL, CONTEXT))}
    before: Columns = {}
    for column, name in roles.items():
        if name and column in ledger.columns and (column != "user" or pd.notna(ledger[column]).any()):
            name = next((other for other in before if loose_spelling(other) == loose_spelling(name)), name)
            before[name] = (
                np.where(pd.isna(before[name]), ledger[column], before[name])
                if name in before
                else ledger[column]
            )
    after = {name: ledger[OUTCOME + name] for name in settings.outcomes}
    return before, after | (
        {settings.weight: np.nan_to_num(ledger["weight"], nan=1.0)} if settings.weight else {}
    )
