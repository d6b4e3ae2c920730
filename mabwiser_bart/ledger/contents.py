"""All that a campaign holds at one moment, in memory."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_

from ..bandit.bandit import Bandit
from .blocks import Columns, length, sizes_of
from .database import DECIDE, SERVE, Database, Entry, Moment, Part, State, placed
from .maturity import Results, results_of
from .model import Model, whole_bandit
from .rows import Ledger
from .settings import Settings


def clock(latest: float) -> float:
    """A campaign that was given later times than now goes on from the ``latest`` of them."""
    return max(time.time(), latest)


@dataclass(frozen=True)
class Contents:
    state: State
    settings: Settings
    entries: list[Entry]
    parts: list[Part]
    model: Model
    last_block: int

    @classmethod
    def read(cls, database: Database, after: int = 0) -> "Contents":
        """Of the ledger, only the blocks ``after`` that one."""
        with database.reading():
            state, settings, entries = database.state(), database.settings(), database.entries()
            parts = database.parts(entries, after)
            stored = database.model()
            last_block = database.last_block()
        assert stored is not None
        return cls(state, settings, entries, parts, Model.restored(stored, database.name), last_block)

    @property
    def now(self) -> float:
        return clock(max((entry.at for entry in self.entries if not entry.is_undone), default=0.0))

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.entries, self.parts)

    def sharing_ledger(self, other: "Contents") -> "Contents":
        """For one with the same entries and parts, so that they are not folded again."""
        vars(self)["ledger"] = other.ledger
        return self

    def results(self, at: float) -> Results:
        return results_of(self.ledger, self.settings, at)

    def as_of(self, moment: Moment) -> tuple[Ledger, Results]:
        """Without what was decided or served since. Any other command moves the model's moment on."""
        verbs, parts = {entry.number: entry.verb for entry in self.entries}, []
        for part in self.parts:
            if verbs[part.entry] not in (DECIDE, SERVE) or part.columns["block"][-1] <= moment.block:
                parts.append(part)
            elif part.columns["block"][0] <= moment.block:
                parts.append(part.take(part.columns["block"] <= moment.block))
        is_all = len(parts) == len(self.parts) and all(map(is_, parts, self.parts))
        ledger = self.ledger if is_all else Ledger(self.entries, parts)
        return ledger, results_of(ledger, self.settings, moment.at)

    def bandit(self) -> Bandit:
        """The current model, with the rows that it has learned."""
        return whole_bandit(self.model, self.settings, *self.as_of(self.state.learned))

    def with_entry(self, entry: Entry, rows: Columns, tokens: list[int], reports: Columns) -> "Contents":
        """As it will be. The database may give higher numbers, in the same order."""
        parts, last = list(self.parts), self.last_block
        for columns, own_tokens in ((rows, tokens), (reports, None)):
            if length(columns):
                sizes = sizes_of(columns)
                parts.append(
                    placed(entry.number, columns, sizes, range(last + 1, last + 1 + len(sizes)), own_tokens)
                )
                last += len(sizes)
        return replace(self, entries=[*self.entries, entry], parts=parts)
