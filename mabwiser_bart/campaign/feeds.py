"""What the ledger gains by a feed: new rows, and reports on rows that it has."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bandit.row_checks import OUTWEIGHS, dominant_reward
from ..display.phrases import count_of
from ..errors import InputError
from ..ledger.blocks import INTEGER, Columns, gaps, length, taken
from ..ledger.database import ADOPT, ROWS, SERVE
from ..ledger.maturity import in_scope
from ..ledger.model import needs_column
from ..ledger.rows import CONTEXT, ID_CELL, OUTCOME, Ledger
from ..ledger.settings import Settings
from . import refusals
from .feed_reading import Feed, Known
from .forgetting import are_forgotten
from .options import Options
from .overlap import EarlierFeed, find_repeats

_ROUNDING = 1e-6  # numbers closer than this, relatively, are equal, as after a spreadsheet
_MOST_FILES = 1000  # that a saved bandit's periods are taken for


class Counts(NamedTuple):
    """What became of a feed's rows."""

    added: int = 0  # the first result of their decision
    replaced: int = 0
    unchanged: int = 0
    repeated: int = 0  # they came in an earlier feed
    skipped: int = 0
    missing: int = 0  # they have no reward yet


class Gains(NamedTuple):
    rows: Columns
    reports: Columns
    details: dict[str, Any]  # for the journal
    counts: Counts = Counts()
    notes: Sequence[str] = ()


def gains_of(feed: Feed, options: Options, known: Known) -> Gains:
    ledger, places, settings = known.ledger, feed.places, feed.settings
    is_given = ~np.isnan(feed.columns["reward"])
    is_only_in_fit = (ledger["entry"] == ledger.fit.number) & (ledger.last_change == ledger["block"])
    is_later = (ledger.reported_at > known.now) & ~is_only_in_fit & (not known.is_fit)
    left_out = {
        "that the file has twice, with the same id": _copies(feed, options.force),
        "of forgotten people, or with ids that have left the window": are_forgotten(
            feed.columns, places, ledger, known.learner
        ),
        "of which the ledger has a later report": np.append(is_later, False)[places.clip(-1)]
        | (feed.is_outdated & (not options.force)),
    }
    is_kept = ~np.logical_or.reduce(list(left_out.values()))
    notes = [
        f"Left out {count_of(int(rows.sum()), 'row')} {cause}."
        for cause, rows in left_out.items()
        if rows.any()
    ]
    counts = Counts(skipped=int((is_given & ~is_kept).sum()), missing=int((~is_given).sum()))
    is_report, is_new = is_kept & (places >= 0), is_kept & (places < 0)
    reports, is_changed = _reports(feed, is_report, known)
    counts = counts._replace(unchanged=int((~is_changed & is_given[is_report]).sum()))

    digest = _digest(feed, ledger) if "id" in feed.columns or not feed.is_whole.any() else None
    if digest and not (options.force or known.is_fit) and digest in _digests(ledger):
        news = {name: values for name, values in reports.items() if not _is_result(name)}
        news = news | {"reward": gaps("f", length(news))} if len(news) > 3 and not feed.is_whole.any() else {}
        return Gains({}, news, {}, counts._replace(repeated=int(is_given.sum())), notes)
    is_repeat, held = _repeats(taken(feed.columns, is_new), settings, options, known)
    is_new[is_new] = ~is_repeat
    _check(feed, is_report, is_new, known, options.force)

    rows = taken(feed.columns, is_new) if is_new.any() else {}
    rows = rows and rows | {"at": np.full(length(rows), known.now), "is_erased": gaps(INTEGER, length(rows))}
    is_first = np.isnan(ledger["reward"][places[is_report]]) & is_given[is_report]
    counts = counts._replace(
        added=int(is_first.sum() + (is_new & is_given).sum()),
        replaced=int((is_changed & ~is_first).sum()),
        repeated=int(is_repeat.sum()),
    )
    if n_weightless := int(
        (feed.columns.get("weight", is_given) == 0)[is_given & (is_new | is_report)].sum()
    ):
        notes.append(f"The model skips {count_of(n_weightless, 'row')} with a weight of zero.")
    details = {"digest": digest, "holds": held} if digest or rows else {}
    return Gains(rows, taken(reports, is_changed | known.is_fit), details, counts, notes)


def _is_result(name: str) -> bool:
    return name == "reward" or name.startswith(OUTCOME)


def _copies(feed: Feed, force: bool) -> np.ndarray:
    """(row,) whether an earlier row of the feed has its id, and says the same."""
    places, is_whole = feed.places, feed.is_whole
    ids = np.where(places < 0, feed.columns.get("id", -1 - np.arange(len(places))), places)
    if not (is_copy := pd.Index(ids).duplicated()).any():
        return is_copy
    said = pd.DataFrame({name: pd.factorize(values)[0] for name, values in feed.columns.items()})
    is_conflict = is_copy & ~said.assign(id=ids).duplicated().to_numpy()
    if not force:  # two equal purchases look like a copy
        is_conflict |= is_copy & ~is_whole & (np.nan_to_num(feed.columns["reward"]) != 0)
    if is_conflict.any():
        first, n_more = ids[is_conflict][0], len(set(ids[is_conflict].tolist())) - 1
        more = f", as do those of {n_more:,} more" if n_more else ""
        own = " or name columns in `id` that tell all decisions apart," if is_whole[is_conflict][0] else ""
        raise InputError(
            f"{refusals.on_rows(feed.lines[ids == first])} have the same id{more}; a reward is its "
            f"decision's total so far, so sum them into one row,{own} or keep only the latest"
        )
    return is_copy


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    if one.dtype.kind == other.dtype.kind == "f":
        return ~np.isclose(one, other, _ROUNDING, 0, equal_nan=True)
    return (one != other) & ~(pd.isna(one) & pd.isna(other))


def _reports(feed: Feed, is_report: np.ndarray, known: Known) -> tuple[Columns, np.ndarray]:
    """On the ledger's rows, and whether each changes anything. They have other cells only if some differ."""
    ledger, rows = known.ledger, feed.places[is_report]
    reports = {
        "token": ledger["token"][rows],
        "place": ledger["place"][rows],
        "at": np.full(len(rows), known.now),
    }
    is_changed = np.zeros(len(rows), bool)
    for name, values in feed.columns.items():
        is_undeclared_date = name.startswith("period") and not needs_column(feed.settings.period)
        if name in ("arm", "id") or name.startswith(ID_CELL) or is_undeclared_date:
            continue
        before, values = ledger[name][rows], values[is_report]
        if name == "weight":
            before, values = np.nan_to_num(before, nan=1.0), np.nan_to_num(values, nan=1.0)
        elif not _is_result(name) and feed.is_whole.any() and not feed.is_whole.all():
            values = np.where(feed.is_whole[is_report], values, before)
        differs = (values != before) & ~np.isnan(values) if _is_result(name) else _differ(values, before)
        if _is_result(name) or differs.any():
            reports[name], is_changed = values, is_changed | differs
    return reports, is_changed


def _digest(feed: Feed, ledger: Ledger) -> str:
    """The same for the same results in any order."""
    ours = np.append(ledger["token"] + ledger["place"], 0)[feed.places.clip(-1)]
    hashes = np.where(feed.is_whole, feed.columns.get("id", 0), ours).view(np.uint64)
    for name, values in sorted(feed.columns.items()):
        if _is_result(name) or name == "weight":
            hashes = pd.util.hash_array(hashes ^ pd.util.hash_array(np.nan_to_num(values, nan=np.inf) + 0.0))
        elif feed.is_whole.any() and name.startswith(CONTEXT):
            rounded = np.arcsinh(values).round(4) + 0.0 if values.dtype.kind == "f" else values
            hashes = pd.util.hash_array(hashes ^ pd.util.hash_array(rounded))
    return f"{int(hashes.sum()):016x}"


def _digests(ledger: Ledger) -> set[str | None]:
    """Of the feeds that still count. A new fit has replaced the whole rows before it."""
    entries = [entry for entry in ledger.entries.values() if not entry.is_undone]
    return {
        entry.details.get("digest")
        for entry in entries
        if entry.number >= ledger.fit.number or not entry.details.get(ROWS)
    }


def _repeats(
    new: Columns, settings: Settings, options: Options, known: Known
) -> tuple[np.ndarray, list[int]]:
    """(new row,) whether the ledger has it, without an id or under one that the feed does not give."""
    ledger, is_repeat = known.ledger, np.zeros(length(new), bool)
    if options.keep_repeats or known.is_fit or not (is_given := ~np.isnan(new["reward"])).any():
        return is_repeat, []
    is_old = ledger.is_live & ~np.isnan(ledger["reward"]) & ~ledger.came_by(SERVE)
    is_old &= in_scope(ledger, settings, known.results.due)
    if not len(
        old := np.flatnonzero(is_old & (ledger["id"] == 0) & ~ledger.is_decided if "id" in new else is_old)
    ):
        return is_repeat, []
    by_entry, feeds = pd.Series(old).groupby(ledger["entry"][old]).indices, []
    for number in sorted(by_entry, reverse=True):
        rows = np.sort(
            np.concatenate([by_entry[each] for each in _with_those_held(number, ledger) if each in by_entry])
        )
        feeds.append(EarlierFeed(int(number), rows, is_several := ledger.entries[number].verb == ADOPT))
        if (
            is_several
            and 1 < len(files := pd.Series(rows).groupby(ledger["period"][old[rows]])) <= _MOST_FILES
        ):
            feeds += [EarlierFeed(int(number), file.to_numpy()) for _, file in files]
    shared = set.intersection(
        *({name for name, _ in ledger.entries[number].details[ROWS]} for number in by_entry)
    )
    compared = ["arm", "user", "key", *(CONTEXT + name for name in settings.context or ())]
    compared += ["period"] if needs_column(settings.period) else []
    names = [
        "reward",
        *(
            name
            for name in compared
            if name in shared and name in new and new[name].dtype == ledger[name].dtype
        ),
    ]
    is_repeat[is_given], held = find_repeats(
        {name: new[name][is_given] for name in names},
        {name: ledger[name][old] for name in names},
        feeds,
        options.force,
    )
    if settings.n_expired and ledger.fit.number in held:  # the rows before them had left the window
        is_repeat[: is_repeat.argmax()][-settings.n_expired :] = True
    return is_repeat, sorted({each for number in held for each in _with_those_held(number, ledger)})


def _with_those_held(number: int, ledger: Ledger) -> list[int]:
    return [number, *ledger.entries[number].details.get("holds", ())]


def _check(feed: Feed, is_report: np.ndarray, is_new: np.ndarray, known: Known, force: bool) -> None:
    ledger, settings, lines, rewards = known.ledger, feed.settings, feed.lines, feed.columns["reward"]
    is_earlier = ledger.is_live & in_scope(ledger, settings, known.results.due) & (not known.is_fit)
    earlier, is_fed = (
        ledger["reward"][is_earlier & ~np.isnan(ledger["reward"])],
        (is_report | is_new) & ~np.isnan(rewards),
    )
    if is_fed.any() and (wild := dominant_reward(np.append(earlier, rewards[is_fed]))) in rewards[is_fed]:
        warnings.warn(
            f"the reward {wild:g} on {refusals.on_rows(lines[rewards == wild])} {OUTWEIGHS}", stacklevel=1
        )
    if force:
        return
    if "arm" in feed.columns:
        refusals.refuse_other_arms(
            feed.columns["arm"][is_report], lines[is_report], ledger["arm"][feed.places[is_report]]
        )
    if is_fed.any():
        refusals.refuse_placeholders(feed.reward, rewards[is_fed], lines[is_fed], earlier)
        is_news = _differ(rewards, np.append(ledger["reward"], np.nan)[feed.places.clip(-1)])
        refusals.refuse_other_unit(feed.reward, rewards[is_fed], lines[is_fed], earlier, is_news[is_fed])
    if needs_column(settings.period) and "period" in feed.columns:
        periods = feed.columns["period"][is_report | is_new]
        refusals.refuse_far_periods(
            settings, periods, lines[is_report | is_new], ledger["period"][is_earlier]
        )
    if not known.is_fit and (is_fed := is_fed & is_report).any():
        refusals.refuse_unrelated(ledger["reward"][feed.places[is_fed]], rewards[is_fed], lines[is_fed])
        refusals.refuse_stale_zeros(ledger["reward"][feed.places[is_fed]], rewards[is_fed], lines[is_fed])
        if settings.default_reward is None:
            refusals.refuse_successes_alone(ledger, feed.places[is_fed], rewards[is_fed])
