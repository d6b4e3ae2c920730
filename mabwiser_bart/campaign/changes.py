"""The commands that change the model. Each fits first, and then writes in one short transaction."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bart.sampler.parallel import Workers
from ..display.phrases import count_of
from ..errors import InputError
from ..ledger.contents import Contents
from ..ledger.database import DECIDE, FORGET, SERVE, UPDATE, Database, Entry, Moment, layouts_of
from ..ledger.model import Model, digest_of, new_bandit, refitted, shape_of
from ..ledger.rows import tokens_for
from ..ledger.settings import Settings
from .feeds import Gains
from .forgetting import erased, hashed_key
from .health import about_start, date_text
from .summary import Summary, summary_of

_LOG = logging.getLogger("mabwiser_bart")


@dataclass(frozen=True)
class Undone:
    """The command that `undo` took back."""

    command: str
    date: str
    rows: int

    def __str__(self) -> str:
        if self.command == DECIDE:
            withdrawn = count_of(self.rows, "decision")
            return (
                f"Took back the decide of {self.date}: {withdrawn} withdrawn, until a result shows that they "
                "were sent."
            )
        return f"Took back the {self.command} of {self.date}, which had changed {count_of(self.rows, 'row')}."


@dataclass(frozen=True)
class Forgotten:
    erased: int
    without_key: int  # rows that could not be searched

    def __str__(self) -> str:
        said = f"Erased {count_of(self.erased, 'row')}, and fitted the model without them."
        if self.without_key:
            said += f" No key could be searched in {count_of(self.without_key, 'row')}."
        return said


def caught_up(contents: Contents, moment: Moment, workers: Workers, is_fresh: bool = False) -> Contents:
    """With a model of what had matured by that moment. A fresh one owes nothing to the model before."""
    settings, model, (ledger, results) = contents.settings, contents.model, contents.as_of(moment)
    contents_then = replace(contents, state=contents.state._replace(learned=moment))
    if digest_of(settings, ledger, results) != model.learned:
        is_fresh = is_fresh or not model.learned.startswith(shape_of(settings))
        before = contents.state.learned
        is_new = is_fresh | (ledger.last_change > before.block) | (results.due > before.at)
        if n_rows := int((is_new & results.is_learned).sum()):
            _LOG.info("Learning from %s ...", count_of(n_rows, "row"))
        bandit = new_bandit(settings, model.bandit) if is_fresh else model.bandit
        contents_then = replace(
            contents_then, model=refitted(bandit, settings, ledger, results, is_new, workers)
        )
    return contents_then.sharing_ledger(contents)


def change(
    database: Database,
    before: Contents,
    verb: str,
    now: float,
    settings: Settings,
    gains: Gains,
    workers: Workers,
) -> tuple[Contents, Summary]:
    """For `start`, `fit` and `update`. An update that changes nothing leaves no trace."""
    number, rows, reports = before.entries[-1].number + 1, gains.rows, gains.reports
    details = (
        gains.details
        | layouts_of(rows, reports)
        | {"key": settings.key, "learned_before": before.state.learned}
    )
    details |= {"after_block": before.last_block, "n_rows": gains.counts.added + gains.counts.replaced}
    entry = Entry(number, verb, now, False, details)
    tokens = tokens_for(rows, before.model.bandit.learner.salt, verb, number)
    after = replace(before, settings=settings).with_entry(entry, rows, tokens, reports)
    has_blocks = len(after.parts) > len(before.parts)
    moment = Moment(now, int(after.parts[-1].columns["block"][-1]) if has_blocks else before.last_block)
    after = caught_up(after, moment, workers, verb != UPDATE)
    summary, has_learned = summary_of(after), after.model is not before.model
    if verb == UPDATE and not (has_learned or gains.details or has_blocks or settings != before.settings):
        return after, summary
    stored = after.model.stored() if has_learned else None
    with database.writing():
        if not before.entries[0].number:  # it stands for a campaign that is yet to be made
            database.create()
        number = database.add_entry(entry, settings)
        database.add_blocks(number, rows, tokens)
        database.add_blocks(number, reports, None)
        if stored:
            database.set_model(number, stored)
        moment = moment._replace(block=database.last_block()) if has_blocks else moment
        database.set_state(moment, summary._replace(last_entry=number)._asdict())
    _warn_of(summary.doubts, before.state.summary)
    if gains.counts.added and after.model.bandit.learner.history.n_rows:
        for words in about_start(after.model.bandit.learner):
            warnings.warn(f"{words}; to use what it knows sooner, decide with `best=True`", stacklevel=1)
    return after, summary


def _warn_of(doubts: Sequence[str], earlier: dict[str, Any] | None) -> None:
    for doubt in doubts:
        if doubt not in (earlier["doubts"] if earlier else ()):
            warnings.warn(doubt, stacklevel=1)


def undo(database: Database, workers: Workers) -> Undone:
    contents = Contents.read(database)
    entry = next(
        (
            each
            for each in reversed(contents.entries[1:])
            if not each.is_undone and each.verb not in (SERVE, FORGET)
        ),
        None,
    )
    if entry is None:
        raise InputError("there is no command left to take back; the one that made the campaign stays")
    moment, model = Moment(*entry.details.get("learned_before", contents.state.learned)), contents.model
    with database.reading():
        settings = database.settings(entry.number)
        if entry.verb != DECIDE and (earlier := database.model(entry.number)):
            model = Model.restored(earlier, database.name)
    entries = [each._replace(is_undone=True) if each is entry else each for each in contents.entries]
    after = caught_up(
        replace(contents, settings=settings, entries=entries, model=model), moment, workers, is_fresh=True
    )
    summary, stored = summary_of(after), after.model.stored()
    with database.writing():
        database.take_back(entry.number)
        if after.model is not contents.model:
            database.set_model(entry.number - 1, stored)
        database.set_state(moment, summary._asdict())
    n_rows = entry.details.get("n_rows", np.count_nonzero(contents.ledger["entry"] == entry.number))
    return Undone(entry.verb, date_text(entry.at), int(n_rows))


def forget(database: Database, key: str, workers: Workers) -> Forgotten:
    contents = Contents.read(database)
    erasure, learner = erased(key, contents.ledger), contents.model.bandit.learner
    entry = Entry(contents.entries[-1].number + 1, FORGET, 0.0, False, {"person": hashed_key(key, learner)})
    after = replace(
        contents,
        entries=[*contents.entries, entry],
        parts=erasure.parts,
        model=contents.model._replace(learned=""),
    )
    after = caught_up(after, contents.state.learned, workers)
    summary, stored = summary_of(after), after.model.stored()
    with database.writing():
        number = database.add_entry(entry)
        for block, columns in erasure.blocks.items():
            database.rewrite_block(block, columns)
        database.set_model(number, stored, n_kept=1)
        database.set_state(contents.state.learned, summary._replace(last_entry=number)._asdict())
    database.wipe()
    return Forgotten(erasure.n_erased, erasure.n_without_key)
