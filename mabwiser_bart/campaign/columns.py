"""A later table's columns, read as the campaign first read them."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..bandit.learning.learner import Learner
from ..errors import InputError
from ..ledger.adoption import Naming
from ..ledger.blocks import Columns
from ..ledger.rows import CONTEXT
from ..ledger.settings import Settings
from ..logs.ids import padded_length, refuse_lost_digits
from ..logs.periods import read_periods
from ..logs.roles import DISPLACED, MODEL, detail_columns, is_added_name
from ..tables.cells import is_gap, loose_spelling, plain
from ..tables.column import CATEGORIES, LEFT_OUT, NUMBERS, Reading
from ..tables.sources import read_table
from ..tables.table import Table
from .options import Options

_AS_A_FLOAT = re.compile(r"\d+[.,]0", re.ASCII)


def read_later_table(
    source: Any,
    settings: Settings,
    options: Options,
    expected: Sequence[str | None],
    arm_columns: Sequence[str] = (),
) -> Table:
    aliases = {alias: settings.readings[name] for name, alias in _aliases(settings).items()}
    earlier = None if settings.context is None else settings.readings | aliases
    return read_table(
        source, options.file_options(settings), expected, earlier=earlier, arm_columns=arm_columns
    )


def _aliases(settings: Settings) -> dict[str, str]:
    """The names that context columns have in what `decide` wrote."""
    context = settings.context or []
    return {
        name: DISPLACED + name for name in context if is_added_name(name) and DISPLACED + name not in context
    }


def naming_by(source: Any, options: Options) -> Naming | None:
    """For a bandit that Python fitted on columns without names."""
    return None if source is None else partial(_names_for, source, options)


def _names_for(source: Any, options: Options, n_columns: int, earlier: list[str] | None) -> list[str]:
    if earlier and not options.context:
        return earlier
    if options.context:
        if len(options.context) != n_columns:
            raise InputError(
                f"`context` must name the model's {n_columns} columns, not {len(options.context)}"
            )
        return list(options.context)
    roles = [options.action, options.reward, options.weight, options.key, options.allowed, *options.id]
    table = read_table(
        source, options.file_options(), roles, arm_columns=[options.action] if options.action else []
    )
    taken = {table.find(role) for role in roles if role}.union(detail_columns(table))
    if len(names := [name for name in table.names if name not in taken]) != n_columns:
        raise InputError(f"the model's {n_columns} columns have no names; list them in order with `context`")
    warnings.warn(f"the model's columns have no names, and are taken to be {', '.join(names)}", stacklevel=1)
    return names


def with_columns(settings: Settings, options: Options, table: Table | None = None) -> Settings:
    """With those of ``context`` that it lacks. They are numbers, unless declared or read otherwise."""
    known, readings = list(settings.context or []), dict(settings.readings)
    taken = {loose_spelling(name) for name in (*known, settings.user, settings.period) if name}
    results = [settings.action, settings.reward, settings.weight, *settings.outcomes]
    categorical = set(map(loose_spelling, options.categorical))
    if (
        table is None
        and (unknown := categorical - taken - set(map(loose_spelling, options.context)))
        and not options.arm_features
    ):
        raise InputError(f"`categorical` names {min(unknown)!r}, which is not in `context`")
    for name in [name for name in options.context if loose_spelling(name) not in taken]:
        if loose_spelling(name) in {loose_spelling(result) for result in results if result}:
            raise InputError(
                f"{name!r} is in the context, so it cannot be the action, the weight or a result"
            )
        reading: Reading = {"kind": CATEGORIES if loose_spelling(name) in categorical else NUMBERS}
        if table is not None and table.has(name):
            table.features([name := table.find(name)])
            reading = table.readings[name]
        readings = {
            other: each for other, each in readings.items() if loose_spelling(other) != loose_spelling(name)
        }
        readings[name] = reading | {"is_context": True}
        known.append(name)
    return replace(settings, context=known, readings=readings)


def context_columns(table: Table, settings: Settings, names: Sequence[str]) -> Columns:
    aliases = {name: alias for name, alias in _aliases(settings).items() if table.has(alias)}
    try:
        found = [table.find(aliases.get(name, name)) for name in names]
    except ValueError as error:
        raise InputError(f"the table needs each of the model's context columns: {error}") from None
    if any(loose_spelling(name) == MODEL and name in detail_columns(table) for name in found):
        raise InputError(
            f"the table lacks the context column {MODEL!r}, which decide wrote as {DISPLACED + MODEL!r}"
        )
    return as_columns(table.features(found).set_axis(list(names), axis=1)) if found else {}


def as_columns(contexts: pd.DataFrame) -> Columns:
    """Categories become texts, with None for a gap."""
    return {
        CONTEXT + name: np.array([*values.cat.categories, None], object)[values.cat.codes]
        if values.dtype == "category"
        else values.to_numpy(float)
        for name, values in contexts.items()
    }


def people_of(table: Table, name: str, learner: Learner) -> np.ndarray:
    """In the spelling that the model knows, since a spreadsheet drops leading zeros."""
    schema = learner.schema
    known = schema.levels[schema.user] if schema and schema.user is not None else {}
    codes, names = pd.factorize(_cells(table, name, "the user"))
    spelled = (
        {plain(str(level)): str(level) for level in known} if any(name not in known for name in names) else {}
    )
    people = [
        None if is_gap(name) else name if name in known else spelled.get(plain(name), name) for name in names
    ]
    return np.array(people, object)[codes]


def periods_in(table: Table, settings: Settings) -> tuple[Columns, Settings, str]:
    assert settings.period is not None
    columns, calendar, note = read_periods(
        settings.period, _cells(table, settings.period, "the period"), settings.calendar
    )
    return columns, replace(settings, calendar=calendar), f"Periods: {note}." if note else ""


def keys_of(
    table: Table, name: str, settings: Settings, force: bool, may_have_gaps: bool = False
) -> tuple[np.ndarray, Settings]:
    """Keys that a spreadsheet has respelled would be other people, with other luck and another holdout."""
    keys, column = _cells(table, name, "the key"), table.find(name)
    if (is_empty := keys == "").any() and not may_have_gaps:
        raise InputError(
            f"row {table.rows[is_empty][0]} of column {column!r} is empty; give each row its key"
        )
    texts, digits = keys.tolist(), settings.key_digits.get(name)
    shortest = min((len(text) for text in texts if text.isdecimal()), default=0)
    if not force:
        refuse_lost_digits(column, texts)
        is_float = digits and not shortest and _AS_A_FLOAT.fullmatch(texts[0])
        if is_float or 0 < shortest < (digits or 0):
            row = (
                0
                if is_float
                else next(at for at, text in enumerate(texts) if text.isdecimal() and len(text) == shortest)
            )
            change = "has become a decimal number" if is_float else "seems to have lost its leading zeros"
            raise InputError(
                f"the key {texts[row]!r} on row {table.rows[row]} of column {column!r} {change}, so it would "
                "be taken for another person; export that column as text, or pass `force=True`"
            )
    if shortest and (force or (digits or 0) < 2):
        settings = replace(settings, key_digits=settings.key_digits | {name: padded_length(texts) or 1})
    return np.where(is_empty, None, keys), settings  # type: ignore[call-overload]


def _cells(table: Table, name: str, role: str) -> np.ndarray:
    if table.readings.get(table.find(name), {"kind": LEFT_OUT})["kind"] == LEFT_OUT:
        table.leave_out(name, role)
    return table.texts(name)
