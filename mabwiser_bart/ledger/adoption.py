"""A saved bandit as a campaign whose ledger begins with its rows."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..bandit.bandit import Bandit
from ..bandit.learning.history import NO_ID
from ..bandit.learning.learner import Learner
from ..contexts.cells import NUMBER, UNKNOWN
from ..contexts.periods import COUNTS_ON
from ..contexts.schema import Schema
from ..errors import InputError
from ..logs.periods import DATES, NAMES, NUMBERS, Calendar, name_of_period
from ..tables import column as read_as
from ..tables.column import Reading, check_readings
from .blocks import Columns, joined, sizes_of
from .database import ADOPT, Database, Entry, Moment, layouts_of, placed
from .maturity import results_of
from .model import Model, digest_of, shape_of
from .rows import CONTEXT, Ledger, tokens_for
from .settings import Settings

Naming = Callable[[int, list[str] | None], list[str]]  # from the number of columns, and any earlier names


def adopt(database: Database, bandit: Bandit, settings: Settings, now: float) -> None:
    """Its posterior and its holdout stay as they are."""
    learner = bandit.learner
    rows = _rows(learner, settings)
    rows = {"at": np.full(n_rows := len(rows["arm"]), now), "is_erased": np.zeros(n_rows, np.int64)} | rows
    entry, tokens = Entry(1, ADOPT, 0.0, False, layouts_of(rows, {})), tokens_for(rows, learner.salt)
    sizes = sizes_of(rows)
    ledger = Ledger([entry], [placed(1, rows, sizes, range(1, len(sizes) + 1), tokens)])
    is_fitted = learner.schema is not None and not learner.status["unfitted"].any()
    learned = (
        digest_of(settings, ledger, results_of(ledger, settings, now))
        if is_fitted
        else shape_of(settings) * bool(learner.schema)
    )
    if learner.schema is not None:  # the campaign counts the weeks across years
        bandit.learner = learner._replace(schema=replace(learner.schema, latest_period=COUNTS_ON))
    with database.writing():
        database.create()
        number = database.add_entry(entry, settings)
        database.add_blocks(number, rows, tokens)
        database.set_model(number, Model(bandit, learned).stored())
        database.set_state(Moment(now, len(sizes)), None)


def settings_of(bandit: Bandit, origin: str, naming: Naming | None) -> Settings:
    """What the bandit shows, and what the commands remembered beside it."""
    learner, schema, forest = bandit.learner, bandit.learner.schema, bandit.learner.settings
    try:
        known = Settings.restored(json.loads(bandit.tables["settings"])) if bandit.tables else Settings([])
        check_readings(known.readings)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{origin} is damaged: its record of tables cannot be read ({error})") from error
    user: object = forest.user
    period: object = forest.period
    if schema is not None:
        user, period = (None if at is None else schema.labels[at] for at in (schema.user, schema.period))
    settings = Settings(
        arms=list(map(_plain, learner.arm_list.arms)),
        removed=list(map(_plain, learner.arm_list.removed)),
        user=None if user is None else str(user),
        period=None if period is None else str(period),
        minimise=learner.minimise,
        window=forest.window,
        n_expired=learner.n_seen - learner.history.n_rows,
        **{
            name: getattr(known, name)
            for name in (
                "action",
                "reward",
                "weight",
                "ids",
                "arm_readings",
                "readings",
                "encoding",
                "awaited",
            )
        },
    )
    if (features := learner.arm_features) is not None:
        names = list(map(str, features.schema.labels))
        columns = [_cells(features.schema, at, values) for at, values in enumerate(features.values.T)]
        rows = [
            dict(zip(names, [None if cell != cell else cell for cell in row], strict=True))
            for row in zip(*(each.tolist() for each in columns), strict=True)
        ]
        settings = replace(
            settings,
            features=dict(zip(map(str, learner.arm_list.known), rows, strict=True)),
            arm_readings=_readings(features.schema, dict(enumerate(names))) | known.arm_readings,
        )
    if schema is None:
        return settings
    columns_named = context_names(learner, known.context)
    if naming and columns_named and all(schema.labels[at] == at for at in columns_named):
        columns_named = context_names(learner, naming(len(columns_named), known.context))
    return replace(
        settings,
        context=list(columns_named.values()),
        readings=_readings(schema, columns_named) | known.readings,
        calendar=_calendar(schema, known.calendar),
    )


def context_names(learner: Learner, known: list[str] | None) -> dict[int, str]:
    """By position. A column without a name goes by its number until the user gives one."""
    schema = learner.schema
    assert schema is not None
    positions = [at for at in range(len(schema.kinds)) if learner.has_contexts and at not in schema.optional]
    names = known if known and len(known) == len(positions) else [str(schema.labels[at]) for at in positions]
    return dict(zip(positions, names, strict=True))


def _plain(arm: Any) -> Any:
    arm = arm.item() if isinstance(arm, np.generic) else arm
    return arm if isinstance(arm, str | int | float) else str(arm)


def _readings(schema: Schema, names: dict[int, str]) -> dict[str, Reading]:
    kinds = {name: schema.kinds[at] in (NUMBER, UNKNOWN) for at, name in names.items()}
    return {
        name: {"kind": read_as.NUMBERS if is_number else read_as.CATEGORIES}
        for name, is_number in kinds.items()
    }


def _calendar(schema: Schema, known: Calendar) -> Calendar:
    if schema.period is None:
        return known
    kind = NAMES if schema.categorical[schema.period] else DATES if known.days else NUMBERS
    return known._replace(kind=kind, latest=schema.latest_period)


def _cells(schema: Schema, column: int, values: np.ndarray) -> np.ndarray:
    if not schema.categorical[column]:
        return np.ascontiguousarray(values)
    names = np.full(schema.next_code + 1, None, object)
    names[list(schema.levels[column].values())] = list(map(str, schema.levels[column]))
    return names[np.nan_to_num(values, nan=-1).astype(np.int64)]


def _rows(learner: Learner, settings: Settings) -> Columns:
    """After an erased row for each id that has left the window, so that it is not taken for new."""
    stored, schema, ids = learner.history.rows, learner.schema, learner.history.ids
    rows = {
        "arm": np.array([str(arm) for arm in learner.arm_list.known], object)[stored.arms],
        "reward": settings.sign * stored.rewards + 0.0,
        "weight": stored.weights,
        "period": stored.calls.astype(float),
    }
    if schema is None or not learner.history.n_rows:
        return rows
    for at, name in context_names(learner, settings.context).items():
        rows[CONTEXT + name] = _cells(schema, at, stored.contexts[:, at])
    if schema.user is not None:
        rows["user"] = _cells(schema, schema.user, stored.contexts[:, schema.user])
    if schema.period is not None:
        rows["period"] = np.ascontiguousarray(stored.contexts[:, schema.period])
    if schema.period is not None and settings.calendar.kind == NAMES:
        rows["period_name"] = _cells(schema, schema.period, rows.pop("period"))
    else:
        rows["period_name"] = name_of_period(rows["period"] + (schema.period is None), settings.calendar)
    if ids is None:
        return rows
    expired, rows["id"] = np.split(ids.values.view(np.int64), [ids.stop - learner.history.n_rows])
    expired = expired[expired != NO_ID]
    return joined([{"id": expired, "is_erased": np.ones(len(expired), np.int64)}, rows])
