"""A table of results in the ledger's terms."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bandit.learning.history import hashed
from ..bandit.learning.learner import Learner
from ..display.phrases import quoted
from ..errors import InputError
from ..ledger.blocks import TEXT, Columns, gaps, joined, taken
from ..ledger.maturity import DAY, Results, in_scope
from ..ledger.model import needs_column, periods_of
from ..ledger.rows import CONTEXT, FOREIGN, ID_CELL, OUTCOME, UNKNOWN, Ledger, parsed_ids
from ..ledger.settings import Settings
from ..logs.arms import ArmNames
from ..logs.ids import spelled_ids
from ..logs.periods import confounding_dates
from ..logs.roles import (
    ARM,
    DECISION_ID,
    MissingRewards,
    is_declared_later,
    is_propensity_name,
    leave_out_details,
    ledger_columns,
    refuse_missing,
)
from ..tables.cells import loose_spelling
from ..tables.column import LEFT_OUT
from ..tables.dates import moments_of
from ..tables.table import Table
from .columns import context_columns, keys_of, people_of, periods_in
from .options import Options
from .refusals import on_rows


class Known(NamedTuple):
    """What a feed is read against."""

    ledger: Ledger
    results: Results
    learner: Learner
    now: float
    is_fit: bool = False
    is_plain: bool = False  # a bandit from Python, whose decisions were not recorded


class Feed(NamedTuple):
    settings: Settings
    reward: str  # the table's name for it
    lines: np.ndarray  # (row,) as a spreadsheet numbers them
    places: np.ndarray  # (row,) in the ledger, or below 0
    is_whole: np.ndarray  # (row,) it comes with its arm and its context
    columns: Columns  # the results, the arm if the table names one, and other cells
    notes: list[str]
    is_outdated: np.ndarray  # (row,) it is from an export, and the ledger has had a report of it since


def action_in(table: Table, settings: Settings, options: Options) -> str:
    """The column that `decide` wrote comes before the first log's."""
    usual = [ARM, settings.action] if table.has(DECISION_ID) else [settings.action, ARM]
    found = (name for name in usual if name and table.has(name))
    return options.action or next(found, settings.action or ARM)


def read_feed(
    table: Table, settings: Settings, options: Options, known: Known, contexts: Columns | None = None
) -> Feed:
    """``contexts`` are the table's, if they were read already."""
    action, reward = action_in(table, settings, options), _reward_in(table, settings, options)
    places = _places_of_ours(table, action, options, known)
    is_whole, columns, notes = (places < 0) | known.is_fit, _results_in(table, reward, settings, options), []
    if reward and settings.default_reward is None and (is_missing := np.isnan(columns["reward"])).any():
        refuse_missing(
            table, reward, is_missing, options.skip_missing or bool(settings.wait and not is_whole.any())
        )
        arms = table.texts(action) if is_whole.any() else known.ledger["arm"][places]
        notes.append(MissingRewards.of(arms, is_missing).sentence())
        # Only an id can bring such a row its reward.
        has_ids = is_whole.any() and bool(_id_columns(table, settings, options))
        is_kept = ~(is_missing & is_whole) | ((arms != "") & has_ids)
        if is_whole.any() and not (has_ids or needs_column(settings.period)):
            warnings.warn(
                "without `id` or `period`, a reward that is filled in later counts in the period of that "
                "later file, which can favour the wrong arm",
                stacklevel=1,
            )
        table, places, is_whole, columns = (
            table.take(is_kept),
            places[is_kept],
            is_whole[is_kept],
            taken(columns, is_kept),
        )
        contexts = contexts and taken(contexts, is_kept)
    if not is_whole.all() and table.has(action):
        columns["arm"] = _arms_if_any(table.texts(action), settings)
    is_outdated = _are_outdated(table, places, known.ledger)
    if known.is_fit and is_outdated.any():  # without these rows, it would not learn the late successes
        for name in [name for name in columns if name == "reward" or name.startswith(OUTCOME)]:
            columns[name] = np.where(is_outdated, known.ledger[name][places.clip(0)], columns[name])
        is_outdated[:] = False
    if not is_whole.any():
        cells, settings = _lacking_cells(table, settings, known.ledger, places)
        return Feed(settings, reward, table.rows, places, is_whole, columns | cells, notes, is_outdated)
    cells, settings, about_periods = _whole_rows(
        table.take(is_whole), action, settings, options, known, columns["reward"][is_whole], contexts
    )
    if not is_whole.all():
        cells = taken(joined([cells, {"arm": gaps(TEXT, 1)}]), np.where(is_whole, is_whole.cumsum() - 1, -1))
        cells["arm"] = np.where(is_whole, cells["arm"], columns["arm"])
    if "id" in cells and not known.is_fit:
        places = np.where(is_whole, _places_by_id(cells["id"], settings, known), places)
    if contexts is None:
        _warn_of_other_columns(table, settings, columns)
    notes = [*filter(None, [about_periods]), *notes]
    return Feed(settings, reward, table.rows, places, is_whole, columns | cells, notes, is_outdated)


def _are_outdated(table: Table, places: np.ndarray, ledger: Ledger) -> np.ndarray:
    if not (name := ledger_columns(table).get("reported_at")) or not len(places):
        return np.zeros(len(places), bool)
    codes, cells = pd.factorize(table.texts(name))
    then = np.nan_to_num(np.round(moments_of(cells.tolist()) * DAY), nan=-np.inf)[codes]
    return np.floor(np.append(ledger.reported_at, np.nan)[places.clip(-1)]) > then


def _reward_in(table: Table, settings: Settings, options: Options) -> str:
    """Empty for a table that has only other outcomes."""
    name = options.reward or settings.reward or "reward"
    if (
        not (options.reward or table.has(name))
        and table.has(DECISION_ID)
        and any(map(table.has, settings.outcomes))
    ):
        return ""
    found = table.find(name)
    if settings.reward and loose_spelling(found) != loose_spelling(settings.reward):
        if table.has(settings.reward) and not options.force:
            raise InputError(
                f"the model's reward is {settings.reward!r}, which the table has too; name that in `reward`, "
                "or pass `force=True`"
            )
        warnings.warn(
            f"the model's reward is {settings.reward!r}, and {found!r} is taken for it", stacklevel=1
        )
    return found


def _places_of_ours(table: Table, action: str, options: Options, known: Known) -> np.ndarray:
    """(row,) in the ledger, by `decision_id`; FOREIGN for a decision that was made elsewhere."""
    if not table.has(DECISION_ID):
        if not table.has(action) and not options.action:
            raise InputError(
                f"the table has no column {DECISION_ID!r}, so it needs each decision's arm and context; name "
                "the arms' column in `action`"
            )
        return np.full(len(table.rows), FOREIGN)
    ids = table.texts(DECISION_ID)
    places = known.ledger.rows_of(*parsed_ids(ids.tolist()))
    table.leave_out(DECISION_ID, "the decision's id")
    is_unknown = places < 0
    if table.has(action) and (known.is_fit or known.is_plain or options.force):
        is_unknown[:] = False
    elif table.has(action):  # ids of the user's own, or of an earlier release, which have a part more
        is_unknown &= (places == UNKNOWN) | (places >= 0).any()
        is_unknown[is_unknown] = [text.count("-") != 2 for text in ids[is_unknown]]
    if is_unknown.any():
        raise InputError(
            f"column {table.find(DECISION_ID)!r} has {ids[is_unknown][0][:40]!r}, and the ledger has no "
            f"decision for {on_rows(table.rows[is_unknown])}; a dry run records nothing, and results of "
            "decisions that were made elsewhere need their arm and context"
        )
    return np.where(places >= 0, places, FOREIGN)


def _results_in(table: Table, reward: str, settings: Settings, options: Options) -> Columns:
    weight = options.weight or (settings.weight if settings.weight and table.has(settings.weight) else None)
    names = {OUTCOME + name: table.find(name) for name in settings.outcomes if table.has(name)}
    names = {"reward": reward} | names if reward else names
    roles = [*names.values(), *(table.find(name) for name in (options.action, weight) if name)]
    if len(set(roles)) < len(roles):
        raise InputError("`action`, `reward`, `weight` and `outcomes` must name different columns")
    context = set(map(loose_spelling, settings.context or ())) - {ARM}
    if both := [name for name in roles if loose_spelling(name) in context]:
        raise InputError(f"{both[0]!r} is in the context, so it cannot be the action, the weight or a result")
    results = {"reward": np.full(len(table.rows), np.nan)}
    results |= {column: table.numbers(name, may_have_gaps=True).to_numpy() for column, name in names.items()}
    if weight:
        results["weight"] = weights = table.numbers(weight, may_have_gaps=True).to_numpy()
        is_wrong = ~((weights >= 0) & (weights <= 1e12)) & ~(np.isnan(weights) & np.isnan(results["reward"]))
        if is_wrong.any():
            place = f"row {table.rows[is_wrong][0]} of column {roles[-1]!r}"
            raise InputError(f"{place} is {weights[is_wrong][0]:g}, which is no weight")
    if (is_wrong := np.abs(results["reward"]) > 1e300).any():
        raise InputError(f"row {table.rows[is_wrong][0]} of column {reward!r} is too large")
    return results


def _arms_if_any(cells: np.ndarray, settings: Settings) -> np.ndarray:
    """None for a cell that is no arm, since a spreadsheet may have done anything to it."""
    arms, (codes, texts) = [*settings.arms, *settings.removed], pd.factorize(cells)
    return np.array(
        [None if at is None else str(arms[at]) for at in map(ArmNames(arms).find, texts)], object
    )[codes]


def _lacking_cells(
    table: Table, settings: Settings, ledger: Ledger, places: np.ndarray
) -> tuple[Columns, Settings]:
    """Of a column that was added after these decisions, and of a period that they did not name."""
    lacking = [
        name
        for name in settings.context or ()
        if table.has(name) and pd.isna(ledger[CONTEXT + name][places]).all()
    ]
    cells = context_columns(table, settings, lacking)
    if settings.period and table.has(settings.period) and pd.isna(ledger["period_name"][places]).all():
        periods, settings, _ = periods_in(table, settings)
        cells |= periods
    return cells, settings


def _whole_rows(
    table: Table,
    action: str,
    settings: Settings,
    options: Options,
    known: Known,
    rewards: np.ndarray,
    contexts: Columns | None,
) -> tuple[Columns, Settings, str]:
    """The cells of decisions that were made elsewhere, and a sentence on their periods."""
    arms, note = [*settings.arms, *settings.removed], ""
    advice = f"correct it, or add it with `{'new_arms' if settings.features is None else 'arm_features'}`"
    cells = {"arm": np.array(list(map(str, arms)), object)[ArmNames(arms).positions(table, action, advice)]}
    cells |= context_columns(table, settings, settings.context or ()) if contexts is None else contexts
    if settings.user:
        cells["user"] = people_of(table, settings.user, known.learner)
    if settings.key and (options.key or table.has(settings.key)):
        cells["key"], settings = keys_of(table, settings.key, settings, options.force, may_have_gaps=True)
    if names := _id_columns(table, settings, options):
        own = {name: table.labels(name).to_numpy() for name in names}
        if names == [DECISION_ID]:
            own[DECISION_ID] = np.array([text.lower() for text in own[DECISION_ID].tolist()], object)
        texts, spellings = spelled_ids(own, settings.ids)
        cells |= {ID_CELL + name: each for name, each in own.items()}
        cells["id"] = hashed([text.encode() for text in texts.tolist()]).view(np.int64)
        settings = settings if names == [DECISION_ID] and settings.ids else replace(settings, ids=spellings)
        if settings.awaited:
            cells["period"] = _awaited_periods(texts.tolist(), settings, known.ledger)
    if needs_column(settings.period):
        periods, settings, note = periods_in(table, settings)
        cells |= periods
    elif not settings.period:
        taken_up = [
            name
            for name, reading in (settings.readings | table.readings).items()
            if reading["kind"] != LEFT_OUT or is_declared_later(reading)
        ]
        later = {name for name, reading in settings.readings.items() if is_declared_later(reading)}
        unread = [
            name for name in table.names if name not in later and (name not in taken_up or name in names)
        ]
        if dates := confounding_dates(table, unread, cells["arm"], rewards):
            cells |= dates.columns
            note = (
                "The arms' shares and the rewards both change with the date, so the arms are compared "
                f"within {dates.note}."
            )
    return cells, settings, note


def _awaited_periods(ids: list[str], settings: Settings, ledger: Ledger) -> np.ndarray:
    """A result belongs to its decision's period, also where an earlier release decided."""
    known = pd.Series(settings.awaited)
    by_id, by_run = (
        known.reindex(hashed([text.encode() for text in texts]).astype(str)).to_numpy()
        for texts in (ids, [text.rpartition("-")[0] for text in ids])
    )
    latest = np.nanmax(periods_of(ledger, settings)["period"], initial=known.max())
    return np.nan_to_num(np.fmin(by_id, by_run), nan=latest + 1)


def _id_columns(table: Table, settings: Settings, options: Options) -> list[str]:
    """Under other ids, or none, a row that the ledger holds could count twice."""
    stored, named = (
        [name for name in settings.ids if name != DECISION_ID],
        set(map(loose_spelling, options.id)),
    )
    is_as_stored = named in (set(), set(map(loose_spelling, stored)))
    if stored and is_as_stored and all(map(table.has, stored)):
        return stored
    is_by_decision = table.has(DECISION_ID) and named <= {loose_spelling(DECISION_ID)}
    if stored and not (is_by_decision or options.keep_repeats):
        problem = "which this file lacks" if is_as_stored else "which this `id` contradicts"
        raise InputError(
            f"the model knows its rows by `id={','.join(stored)}`, {problem}; keep to those columns, or pass "
            "`keep_repeats=True` if it holds none of these rows"
        )
    return [DECISION_ID] if is_by_decision else list(dict.fromkeys(map(table.find, options.id)))


def _places_by_id(ids: np.ndarray, settings: Settings, known: Known) -> np.ndarray:
    ledger = known.ledger
    is_kept = in_scope(ledger, settings, known.results.due) | (ledger["is_erased"] != 0)
    rows = np.flatnonzero((ledger["id"] != 0) & is_kept)
    rows = rows[~pd.Index(ledger["id"][rows]).duplicated("last")]
    return np.append(rows, FOREIGN)[pd.Index(ledger["id"][rows]).get_indexer(ids)]


def _warn_of_other_columns(table: Table, settings: Settings, results: Columns) -> None:
    if settings.weight and "weight" not in results:
        warnings.warn(f"each row counts once, since there is no column {settings.weight!r}", stacklevel=1)
    leave_out_details(table)
    unused, seen = (
        [name for name in table.names if name not in table.readings],
        set(map(loose_spelling, settings.readings)),
    )
    for name in unused:
        table.leave_out(name, "not used by the model")
    if new := [name for name in unused if not (loose_spelling(name) in seen or is_propensity_name(name))]:
        warnings.warn(f"the model does not use {quoted(new)}; `context` adds a column", stacklevel=1)
