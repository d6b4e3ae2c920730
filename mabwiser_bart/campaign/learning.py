"""`start`, `fit` and `update`: from what the user gives to the settings and the rows that they come to."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..bandit.bandit import Bandit
from ..bandit.rules.by_name import THOMPSON, Strategy
from ..bandit.settings import BARTForest
from ..bart.sampler.parallel import Workers
from ..checks import whole_number
from ..display.phrases import count_of, quoted
from ..errors import InputError, NoRowsError, held_warnings
from ..ledger import places
from ..ledger.blocks import Columns
from ..ledger.contents import Contents
from ..ledger.database import FIT, START, UPDATE, Database, Entry, Moment, State, is_url, name_of
from ..ledger.maturity import EVERY_SERVER, Results
from ..ledger.model import Model
from ..ledger.settings import Settings
from ..logs.arms import FeaturesFile
from ..logs.roles import ARM, DECISION_ID, columns_named_in, is_missing, refuse_missing, rows_of_export
from ..tables.cells import loose_spelling
from ..tables.database import is_database
from ..tables.dates import time_of
from ..tables.sources import read_table
from ..tables.table import Table
from .arms import first_arms, read_features, with_arms
from .changes import change
from .columns import naming_by, read_later_table, with_columns
from .feed_reading import Known, action_in, read_feed
from .feeds import Gains, gains_of
from .options import AIMS, Options, with_aims
from .status import about_awaited
from .summary import Summary

_LOG = logging.getLogger("mabwiser_bart")
_NOTHING = Gains({}, {}, {})


@dataclass(frozen=True, repr=False)
class Learned:
    """What a command did with its rows, and what the model then has. Printing it gives sentences."""

    added: int
    replaced: int
    unchanged: int
    repeated: int
    skipped: int
    missing: int
    rows: int
    awaited: int
    arms: list[str]
    context: list[str]
    minimise: bool
    lines: list[str]

    def __repr__(self) -> str:
        return "\n".join(self.lines)


def _learned(contents: Contents, summary: Summary, gains: Gains, lines: list[str]) -> Learned:
    settings, n_rows = contents.settings, int(contents.as_of(contents.state.learned)[1].is_learned.sum())
    lines = [*lines, *gains.notes, *about_awaited(summary._replace(n_unreported=0, n_unlearned=0))]
    if summary.n_learned < n_rows:
        lines.append(f"Its window keeps the latest {count_of(summary.n_learned, 'row')}.")
    if summary.silent_runs:
        lines.append("Some runs have next to no result, and are not learned; status says which.")
    return Learned(
        **gains.counts._asdict(),
        rows=n_rows + settings.n_expired,
        awaited=summary.n_waiting + summary.n_unreported,
        arms=list(map(str, settings.arms)),
        context=settings.context or [],
        minimise=settings.minimise,
        lines=lines,
    )


def create(
    place: places.Place, arms: Sequence[Hashable] | None, log: Any, options: Options, workers: Workers
) -> Learned:
    """With the ``arms`` for `start`, or the ``log`` for `fit`."""
    _refuse_idle_query(log, options)
    _refuse_to_overwrite(place, options)
    table = None if arms is not None else _first_table(log, options)
    if table and (people := columns_named_in(table, "key_column")) and not (options.key or options.user):
        options = replace(options, key=people[0])
    with places.opened(place, alone=True, may_be_new=True) as (database, _):
        _refuse_to_overwrite(place, options)  # another command may have ended meanwhile
        with held_warnings():
            features = read_features(None, options, table, options.action or ARM)
            settings = _first_settings(arms or (), table, features, options)
            before = _before_a_fit(database, settings, options.seed)
            settings, gains = with_aims(_with_earlier_aims(settings, before.settings), options), _NOTHING
            now = before.now if options.at is None else time_of(options.at)
            if table is None:
                settings = with_columns(settings, options)
            else:
                known = Known(
                    before.ledger, before.results(now), before.model.bandit.learner, now, is_fit=True
                )
                settings, gains = _gains(table, settings, options, known, features)
        _tell_readings(table, features)
        after, summary = change(
            database, before, START if table is None else FIT, now, settings, gains, workers
        )
    aim = f"{'low' if settings.minimise else 'high'} {settings.reward!r}"
    lines = [
        f"Wrote {name_of(place)}: {count_of(summary.n_learned, 'row')} and {len(settings.arms):,} arms, "
        f"aiming at a {aim}.",
        f"Context columns: {', '.join(settings.context or ['(none)'])}",
    ]
    lines += [f"Id columns: {', '.join(settings.ids)}"] if settings.ids else []
    if features:
        played = set(gains.rows.get("arm", settings.arms))
        lines.append(f"Arm features: {', '.join(features.frame)}")
        if new := [arm for arm in settings.arms if arm not in played]:
            lines.append(
                f"Not in the log, and known only by their features: {count_of(len(new), 'arm')}, "
                f"{quoted(new)}."
            )
    return _learned(after, summary, gains, lines)


def _refuse_idle_query(source: Any, options: Options) -> None:
    if options.query and source is None and not is_database(options.arm_features):
        raise InputError("`query` needs a database's URL in place of the file")


def _refuse_to_overwrite(place: places.Place, options: Options) -> None:
    if not is_url(place) and (Path(place).is_dir() or not Path(place).resolve().parent.is_dir()):
        raise OSError(
            f"cannot write {place}: "
            f"{'it is a folder' if Path(place).is_dir() else 'its folder does not exist'}"
        )
    if not options.overwrite and places.exists(place):
        raise FileExistsError(
            f"{name_of(place)} exists already; add rows to it with update, or replace it with "
            "`overwrite=True`"
        )


def _first_table(log: Any, options: Options) -> Table:
    if not options.action or not options.reward:
        raise InputError("a log needs `action` and `reward`, the names of those columns")
    roles = [options.action, options.reward, options.weight, options.key, options.user, options.period]
    with held_warnings():
        expected = [*roles, *options.id, *options.context]
        return rows_of_export(read_table(log, options.file_options(), expected, arm_columns=[options.action]))


def _first_settings(
    arms: Sequence[Hashable], table: Table | None, features: FeaturesFile | None, options: Options
) -> Settings:
    names = {role: getattr(options, role) for role in ("action", "reward", "weight", "user", "period")}
    names["reward"] = names["reward"] or "reward"
    if table is not None:
        names = {role: name and table.find(name) for role, name in names.items()}
        missing = is_missing(table, names["reward"]) & (options.default_reward is None)
        refuse_missing(table, names["reward"], missing, options.skip_missing)
        played = (
            table.take(~missing | (table.texts(names["action"]) != "") & bool(options.id))
            .labels(names["action"])
            .to_numpy()
        )
        arms = sorted(set(features.respelled(played) if features else played))
    if {names["user"], names["period"]} & {
        names[role] for role in ("action", "reward", "weight") if names[role]
    }:
        raise InputError("`user` and `period` cannot name the action, the reward or the weight")
    return replace(
        first_arms(arms, features, "arms" if table is None else "action", options.force),
        **names,
        ids={name: [0, None] for name in options.id} if table is None else {},
        encoding=options.encoding,
        minimise=options.minimise,
        window=options.window and whole_number("window", options.window, 1),
    )


def _before_a_fit(database: Database, settings: Settings, seed: int) -> Contents:
    """What is there, with a new model that keeps the holdout. Refreshes count on, for new luck."""
    features = (
        None if settings.features is None else {arm: settings.features[str(arm)] for arm in settings.arms}
    )
    bandit = Bandit.new(settings.arms, BARTForest.tuned(), Strategy(THOMPSON), seed, False, features)
    if not database.exists():
        return Contents(
            State(Moment(0.0, 0), None), Settings([]), [Entry(0, START, 0.0)], [], Model(bandit), 0
        )
    contents = Contents.read(database)
    old = contents.model.bandit.learner
    bandit.learner = bandit.learner._replace(holdout_salt=old.holdout_salt, n_refits=old.n_refits)
    return replace(contents, model=Model(bandit))


def _with_earlier_aims(settings: Settings, earlier: Settings) -> Settings:
    """A new fit replaces what the model learns from, and not what the campaign is for."""
    kept = {
        name: getattr(earlier, name)
        for name in ("key", "key_digits", "control", "wait", "default_reward", "outcomes", "limits", "sent")
    }
    return replace(settings, **kept)


def _gains(
    table: Table, settings: Settings, options: Options, known: Known, features: FeaturesFile | None
) -> tuple[Settings, Gains]:
    contexts: Columns | None = None
    if settings.context is None:
        from .context_choice import choose_context  # only a first log waits for scikit-learn

        settings, contexts = choose_context(table, settings, options, features)
    feed = read_feed(table, settings, options, known, contexts)
    gains = gains_of(feed, options, known)
    if known.is_fit and not feed.columns.get("weight", np.ones(1)).any():
        raise InputError("every weight is zero, so there is nothing to learn from")
    settings = replace(feed.settings, reward=settings.reward or feed.reward)
    if contexts is not None:  # later files may spell names otherwise
        for name in [name for name in table.names if name not in table.readings]:
            table.leave_out(name, "not in `context`")
        return replace(settings, readings=table.readings), gains._replace(notes=[*feed.notes, *gains.notes])
    seen = set(map(loose_spelling, settings.readings))
    new = {
        name: reading
        for name, reading in table.readings.items()
        if loose_spelling(name) not in seen and name == feed.reward
    }
    return replace(settings, readings=settings.readings | new) if gains.details else settings, gains._replace(
        notes=[*feed.notes, *gains.notes]
    )


def _tell_readings(table: Table | None, features: FeaturesFile | None) -> None:
    """Once the input proves sound, so that a mistake is one line."""
    for each in filter(None, [table, features]):
        for line in each.summary().splitlines():
            _LOG.info("%s", line)


def update(place: places.Place, source: Any, options: Options, workers: Workers) -> Learned:
    _refuse_idle_query(source, options)
    with places.opened(place, alone=True, naming=naming_by(source, options)) as (database, saved):
        before = Contents.read(database)
        now, gains = before.now if options.at is None else time_of(options.at), _NOTHING
        with held_warnings():
            settings = _with_roles(before, options, saved)
            table = None if source is None else _later_table(source, settings, options)
            action = action_in(table, settings, options) if table else settings.action or ARM
            features = read_features(settings, options, table, action)
            settings = with_aims(with_arms(settings, options, features), options)
            if settings.context is not None:
                settings = with_columns(settings, options, table)
            results = replace(before, settings=settings).sharing_ledger(before).results(now)
            if table:
                known = Known(
                    before.ledger, results, before.model.bandit.learner, now, is_plain=saved is not None
                )
                settings, gains = _gains(table, settings, options, known, features)
            elif options.force:
                settings = replace(
                    settings,
                    sent=[*settings.sent, *_runs_to_confirm(before, results)],
                )
        _tell_readings(table, features)
        del table  # or its cells would double the memory of the fit
        after, summary = change(database, before, UPDATE, now, settings, gains, workers)
    return _learned(
        after, summary, gains, _about_update(name_of(place), before.settings, settings, summary, gains)
    )


def _runs_to_confirm(before: Contents, results: Results) -> list[int]:
    return [
        *np.unique(before.ledger["entry"][results.is_silent]).tolist(),
        *[EVERY_SERVER] * results.is_held_back,
    ]


def _with_roles(before: Contents, options: Options, saved: dict[str, Any] | None) -> Settings:
    settings, learner = before.settings, before.model.bandit.learner
    learner.require_rows("learn")
    if saved and saved["has_binarizer"]:
        raise InputError("the model was saved with a binarizer, which is code; update it in Python")
    if saved and (aims := options.given(AIMS)):
        raise InputError(
            f"a bandit that Python saved has no ledger, so it cannot keep `{aims[0]}`; fit or start makes a "
            "campaign"
        )
    if options.minimise and not settings.minimise and not np.isnan(before.ledger["reward"]).all():
        raise InputError(
            f"the model was fitted to maximise {repr(settings.reward) if settings.reward else 'its reward'}, "
            "which `minimise=True` contradicts; leave it out, or fit a new model with it"
        )
    is_first = np.isnan(before.ledger["reward"]).all()  # until then, the names were only expected
    return replace(
        settings,
        action=settings.action or (options.action if options.action != ARM else None),
        reward=options.reward if is_first and options.reward else settings.reward,
        weight=options.weight or settings.weight,
        encoding=options.encoding or settings.encoding,
        minimise=settings.minimise or options.minimise,
    )


def _later_table(source: Any, settings: Settings, options: Options) -> Table | None:
    roles = [
        options.action or settings.action,
        options.reward or settings.reward,
        options.weight,
        *options.id,
    ]
    arm_columns = [options.action or settings.action or ARM, ARM, DECISION_ID]
    try:
        table = read_later_table(source, settings, options, [*roles, *options.context], arm_columns)
        return rows_of_export(table)
    except NoRowsError:
        if settings.default_reward is None and options.default_reward is None:
            raise
        return None


def _about_update(
    name: str, before: Settings, settings: Settings, summary: Summary, gains: Gains
) -> list[str]:
    counts, held = gains.counts, f"whose model has {count_of(summary.n_learned, 'row')}"
    lines = [f"Added {count_of(counts.added, 'row') if counts.added else 'nothing'} to {name}, {held}."]
    if gains is _NOTHING or (counts.replaced and not counts.added):
        lines = [f"Updated {name}, {held}."]
    if counts.repeated:
        flag = "`force=True`" if counts.unchanged or not gains.details else "`keep_repeats=True`"
        lines.append(
            f"Skipped {count_of(counts.repeated, 'row')} that it had already learned; if they are new "
            f"results that only look the same, pass {flag}."
        )
    elif counts.replaced or counts.unchanged:
        lines.append(
            f"By their ids: {counts.added:,} added, {counts.replaced:,} replaced, {counts.unchanged:,} "
            "unchanged."
        )
    old, now = set(before.arms), set(settings.arms)
    if new := [arm for arm in settings.arms if arm not in old]:
        lines.append(f"It has {count_of(len(new), 'new arm')}: {quoted(new)}.")
    if gone := [arm for arm in before.arms if arm not in now]:
        lines.append(f"Removed {count_of(len(gone), 'arm')}: {quoted(gone)}.")
    if settings.context != before.context:
        lines.append(f"Context columns: {', '.join(settings.context or ['(none)'])}")
    return lines
