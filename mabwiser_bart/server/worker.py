"""A worker decides for all waiting requests at once, and commits them together."""

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ..campaign.deciding import Asked, choose, run_details
from ..errors import InputError
from ..ledger.blocks import TEXT, Columns, gaps, length, sizes_of, spans
from ..ledger.contents import clock
from ..ledger.database import REPORTS, ROWS, SERVE, Database, Entry, Traffic, layouts_of, name_of, places_in
from ..ledger.places import Decider, decider_in
from ..ledger.rows import decision_ids
from ..ledger.settings import SHARED_LIMITS, constraints_of
from .messages import Reader, Report, Row, Visit

_LOG = logging.getLogger("mabwiser_bart")
_POLL = 0.25  # seconds between looks for a new model
_MOST_AT_ONCE = 64  # requests; while they are committed, the next ones are read


class UnknownDecisionError(InputError):
    pass


class _Policy:
    """One revision of the campaign, ready to decide."""

    def __init__(self, decider: Decider) -> None:
        self.decider, self.reader, settings = decider, Reader(decider.settings), decider.settings
        limits = {name: value for name, value in settings.limits.items() if name not in SHARED_LIMITS}
        self._constraints = constraints_of(limits, decider.bandit.learner.arm_list.arms)
        rows, _ = self.decide([Row([None] * len(self.reader.columns), None)])  # this loads the kernels
        self.details = run_details(settings, limits, settings.key or "key") | layouts_of(
            rows, self.reports([])
        )

    def decide(self, rows: Sequence[Row]) -> tuple[Columns, list[Any]]:
        """The ledger's rows, and the arms."""
        (cells, offers), (bandit, settings, *_) = self.reader.table(rows), self.decider
        lots = np.array([key or secrets.token_hex(8) for key in cells["key"].tolist()], object)
        choices = choose(
            bandit, settings, Asked(len(rows), cells, lots, offers), self._constraints, settings.control
        )
        made = choices.rows | {
            "offer": choices.rows.get("offer", gaps(TEXT, len(rows))),
            "at": self._now(len(rows)),
        }
        return made, [settings.arms[at] for at in choices.positions.tolist()]

    def reports(self, reports: Sequence[Report]) -> Columns:
        return self.reader.reports(reports) | {"at": self._now(len(reports))}

    def _now(self, n_rows: int) -> np.ndarray:
        return np.full(n_rows, clock(self.decider.last_time))


class _Waiting(NamedTuple):
    policy: _Policy
    kind: str  # ROWS or REPORTS
    items: list[Any]
    reply: "asyncio.Future[Any]"


class Worker:
    def __init__(self, place: str) -> None:
        self.place, self._revision = place, -1
        self.traffic: Traffic | None = None  # None while the database cannot be read
        self._waiting: asyncio.Queue[_Waiting] = asyncio.Queue()
        self._writer = ThreadPoolExecutor(1)
        self._database: Database | None = None  # the writer's
        self._entry: tuple[dict[str, Any], int] = {}, 0
        with closing(self._connected()) as database:
            self._look(database)
        self._has_ended = threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def close(self) -> None:
        self._has_ended.set()

    def _connected(self) -> Database:
        return Database(self.place, name_of(self.place))

    def _look(self, database: Database) -> None:
        with database.reading():
            traffic = database.traffic()
        if traffic.revision != self._revision:
            self.policy, self._revision = _Policy(decider_in(database)), traffic.revision
        self.traffic = traffic

    def _follow(self) -> None:
        while not self._has_ended.wait(_POLL):
            try:
                with closing(self._connected()) as database:
                    self._look(database)
                    while not self._has_ended.wait(_POLL):
                        self._look(database)
            except (OSError, InputError) as error:
                if self.traffic:
                    _LOG.warning("%s", error)
                self.traffic = None

    async def decide(self, visits: Sequence[Visit], is_list: bool) -> list[dict[str, Any]]:
        policy = self.policy
        rows = [policy.reader.row(visit, f"[{at}]." if is_list else "") for at, visit in enumerate(visits)]
        return await self._in_turn(policy, ROWS, rows)

    async def report(self, reports: list[Report]) -> None:
        (policy := self.policy).reader.check_reports(reports)
        await self._in_turn(policy, REPORTS, reports)

    async def _in_turn(self, policy: _Policy, kind: str, items: list[Any]) -> Any:
        if not items:
            return []
        self._waiting.put_nowait(
            _Waiting(policy, kind, items, reply := asyncio.get_running_loop().create_future())
        )
        return await reply

    async def run(self) -> None:
        while True:
            group = [await self._waiting.get()]
            while not self._waiting.empty() and len(group) < _MOST_AT_ONCE:
                group.append(self._waiting.get_nowait())
            for policy in dict.fromkeys(each.policy for each in group):
                await self._answer([each for each in group if each.policy is policy])

    async def _answer(self, group: list[_Waiting]) -> None:
        try:
            replies = await self._replies(group)
        except Exception as error:
            if isinstance(error, ValueError) and len(group) > 1:  # one request must not fail the others
                for each in group:
                    await self._answer([each])
                return
            replies = [error] * len(group)
        for each, reply in zip(group, replies, strict=True):
            if not each.reply.done():
                (each.reply.set_exception if isinstance(reply, Exception) else each.reply.set_result)(reply)

    async def _replies(self, group: list[_Waiting]) -> list[Any]:
        policy = group[0].policy
        visits, reported = (
            [item for each in group if each.kind == kind for item in each.items] for kind in (ROWS, REPORTS)
        )
        try:
            rows, arms = policy.decide(visits) if visits else ({}, [])
        except ValueError as error:
            raise InputError(f"allowed conflicts with the campaign's bounds: {error}") from error
        reports = policy.reports(reported) if reported else {}
        tokens = [secrets.randbits(63) for _ in spans(rows)]
        await asyncio.get_running_loop().run_in_executor(
            self._writer, self._record, policy, rows, tokens, reports
        )
        ids = decision_ids(*places_in(sizes_of(rows), tokens)).tolist() if visits else []
        decisions = (
            {"decision_id": id, "arm": arm, "probability": probability}
            for id, arm, probability in zip(
                ids, arms, rows["probability"].tolist() if visits else [], strict=True
            )
        )
        return [[next(decisions) for _ in each.items] if each.kind == ROWS else None for each in group]

    def _record(self, policy: _Policy, rows: Columns, tokens: list[int], reports: Columns) -> None:
        """A connection that the database has dropped is tried once more. A token cannot be stored twice."""
        for is_last in (self._database is None, True):
            try:
                self._database = self._database or self._connected()
                return self._commit(self._database, policy, rows, tokens, reports)
            except OSError:
                if self._database:
                    self._database.close()
                self._database = None
                if is_last:
                    raise

    def _commit(
        self, database: Database, policy: _Policy, rows: Columns, tokens: list[int], reports: Columns
    ) -> None:
        with database.writing():
            if reports:
                sizes = database.sizes_of(list(set(reports["token"].tolist())))
                for token, place in zip(reports["token"].tolist(), reports["place"].tolist(), strict=True):
                    if not 0 <= place < sizes.get(token, 0):
                        raise UnknownDecisionError("decision_id names no decision of this campaign")
            details, entry = self._entry
            if details != policy.details:
                entry = database.add_entry(Entry(0, SERVE, time.time(), False, policy.details))
            database.add_blocks(entry, rows, tokens)
            database.add_blocks(entry, reports, None)
            database.count_traffic(length(rows), length(reports))
        self._entry = policy.details, entry
