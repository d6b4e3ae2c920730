"""A campaign's tables, in SQLite or PostgreSQL. Nothing is changed in place, but by `undo` and `forget`."""

import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from ..errors import InputError, require
from ..storage.snapshot import VERSION, refuse_newer
from .blocks import Block, Columns, layout_of, packed, spans, taken, unpacked
from .settings import Settings

START = "start"
FIT = "fit"
ADOPT = "adopt"
UPDATE = "update"
DECIDE = "decide"
SERVE = "serve"
FORGET = "forget"
ROWS, REPORTS = "rows", "reports"

_SCHEMA = sa.MetaData()
_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _table(name: str, *columns: sa.Column[Any], **plain: Any) -> sa.Table:
    others = (sa.Column(column, kind) for column, kind in plain.items())
    return sa.Table(f"mabwiser_bart_{name}", _SCHEMA, *columns, *others)


# These two have one row each.
_CAMPAIGN = _table(
    "campaign",
    version=sa.Integer,
    learned_at=sa.Double,
    learned_block=sa.BigInteger,
    summary=sa.Text,
)
_TRAFFIC = _table(
    "traffic",
    **dict.fromkeys(("revision", "n_decisions", "n_rewards", "n_decisions_at_last_reward"), sa.BigInteger),
    **dict.fromkeys(("changed_at", "rewarded_at", "looked_at", "look_took"), sa.Double),
    is_held_back=sa.Boolean,
)
_JOURNAL = _table(
    "journal",
    sa.Column("number", _SERIAL, primary_key=True),
    sa.Column("at", sa.Double, index=True),
    verb=sa.Text,
    is_undone=sa.Boolean,
    details=sa.Text,
    settings=sa.Text,
)
_BLOCKS = _table(
    "blocks",
    sa.Column("number", _SERIAL, primary_key=True),
    sa.Column("token", sa.BigInteger, unique=True),  # of the rows' ids; reports have none
    entry=sa.BigInteger,
    n_rows=sa.Integer,
    n_texts=sa.Integer,
    checksum=sa.BigInteger,
    cells=sa.LargeBinary,
    texts=sa.LargeBinary,
)
_MODELS = _table("models", entry=sa.BigInteger, part=sa.Integer, learned=sa.Text, content=sa.LargeBinary)
_ADD_BLOCK = _BLOCKS.insert().inline()
_SIZES = sa.select(_BLOCKS.c.token, _BLOCKS.c.n_rows).where(_BLOCKS.c.token.in_(sa.bindparam("tokens")))
_COUNT = _TRAFFIC.update().values(n_decisions=_TRAFFIC.c.n_decisions + sa.bindparam("decisions"))
_COUNT_REWARDS = _COUNT.values(
    n_rewards=_TRAFFIC.c.n_rewards + sa.bindparam("rewards"),
    n_decisions_at_last_reward=_TRAFFIC.c.n_decisions,
    rewarded_at=sa.bindparam("now"),
)
_CONTENT = [_BLOCKS.c[name] for name in Block._fields]

_MODEL_PART = 2**26  # bytes; either database limits a value to about a gigabyte
_MODELS_KEPT = 3  # so that `undo` seldom has to fit again
_PATIENCE = 600  # seconds that SQLite waits for another writer


class Entry(NamedTuple):
    """One command in the journal."""

    number: int
    verb: str
    at: float  # seconds since 1970
    is_undone: bool = False
    details: dict[str, Any] = {}  # noqa: RUF012 (never changed in place)


class Part(NamedTuple):
    """An entry's rows or reports. Each has its ``block``; and a row its ``token`` and ``place``, too."""

    entry: int
    kind: str
    columns: Columns

    def take(self, rows: np.ndarray) -> "Part":
        return self._replace(columns=taken(self.columns, rows))


class StoredModel(NamedTuple):
    content: bytes  # a saved bandit, without its rows
    learned: str  # the digest of those rows


class Moment(NamedTuple):
    at: float  # seconds since 1970
    block: int  # the last that had been recorded


class Traffic(NamedTuple):
    """What servers share. Times are the real ones."""

    revision: int  # it counts the changes of the model or the settings
    n_decisions: int
    n_rewards: int
    n_decisions_at_last_reward: int
    changed_at: float
    rewarded_at: float
    looked_at: float  # when the learner last finished
    look_took: float
    is_held_back: bool


class State(NamedTuple):
    learned: Moment  # the model has what had matured by then
    summary: dict[str, Any] | None


def is_url(place: object) -> bool:
    return isinstance(place, str) and place.startswith(("postgresql:", "postgresql+", "postgres:"))


def name_of(place: str | os.PathLike[str]) -> str:
    """Without any password."""
    if not is_url(place):
        return os.fspath(place)
    try:
        return sa.make_url(str(place)).set(query={}).render_as_string(hide_password=True)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("the campaign's URL must be like postgresql://user@host:5432/database") from None


@lru_cache(maxsize=16)  # an engine keeps its compiled statements, and no connection
def _engine(place: str | Path) -> sa.Engine:
    options: dict[str, Any] = {"poolclass": sa.NullPool, "hide_parameters": True}
    if isinstance(place, Path):
        return sa.create_engine(
            "sqlite://", creator=lambda: _connected(f"{place.as_uri()}?mode=rw"), **options
        )
    require("psycopg", "postgres")
    return sa.create_engine(sa.make_url(place).set(drivername="postgresql+psycopg"), **options)


def _connected(address: str) -> sqlite3.Connection:
    connection = sqlite3.connect(address, _PATIENCE, isolation_level=None, check_same_thread=False, uri=True)
    connection.execute("PRAGMA secure_delete = ON")  # or what was forgotten would stay in the free pages
    return connection


def lock_key(purpose: str) -> str:
    """For PostgreSQL's advisory locks. Each schema may hold a campaign of its own."""
    return f"{zlib.crc32(f'mabwiser-bart {purpose}'.encode()) >> 1}, hashtext(current_schema())"


class Database:
    """One connection. Its calls belong in `reading` or `writing`. Without a place it is in memory."""

    def __init__(self, place: str | Path | None, name: str) -> None:
        self.name, self.has_changed = name, False
        if place is None:
            engine = sa.create_engine(
                "sqlite://", creator=lambda: _connected(":memory:"), poolclass=sa.NullPool
            )
        else:
            engine = _engine(place if is_url(place) else Path(place).resolve())
        self.is_sqlite = engine.name == "sqlite"
        with self._explained("open"):
            self._connection = engine.connect()
        self._run = self._connection.execute

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def _explained(self, doing: str) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DatabaseError, sa.exc.InterfaceError) as error:
            cause = str(error.orig).partition("\n")[0]
            if self.is_sqlite and not isinstance(error, sa.exc.OperationalError | sa.exc.IntegrityError):
                raise InputError(f"{self.name} is damaged: {cause}") from None
            kept = ", which is as it was" if doing == "write" else ""
            raise OSError(f"cannot {doing} {self.name}{kept}: {cause}") from None

    @contextmanager
    def _transaction(self, doing: str, beginning: str | None) -> Iterator[None]:
        with self._explained(doing), self._connection.begin():
            if beginning:
                self._connection.exec_driver_sql(beginning)
            yield

    def reading(self) -> Any:
        """All that is read in it is of one moment."""
        snapshot = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        return self._transaction("read", snapshot)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """All or nothing. Others wait meanwhile, so nothing slow belongs in it."""
        # With one writer at a time, blocks are committed in the order of their numbers.
        alone = "BEGIN IMMEDIATE" if self.is_sqlite else f"SELECT pg_advisory_xact_lock({lock_key('write')})"
        with self._transaction("write", alone):
            yield
        self.has_changed = True

    def apart(self, statement: str) -> Any:
        """The first row of a statement that no transaction may hold."""
        with self._explained("write"):
            self._connection.execution_options(isolation_level="AUTOCOMMIT")
            try:
                result = self._connection.exec_driver_sql(statement)
                return result.first() if result.returns_rows else None
            finally:
                self._connection.rollback()
                self._connection.execution_options(isolation_level=self._connection.default_isolation_level)

    def as_file(self) -> bytes:
        """Of a database in memory."""
        inner: Any = self._connection.connection.driver_connection
        return inner.serialize()

    def exists(self) -> bool:
        with self.reading():
            return sa.inspect(self._connection).has_table(_CAMPAIGN.name)

    def create(self) -> None:
        _SCHEMA.create_all(self._connection)
        self._run(_CAMPAIGN.insert(), {"version": VERSION, "learned_at": 0.0, "learned_block": 0})
        self._run(_TRAFFIC.insert(), dict.fromkeys(Traffic._fields, 0))

    def state(self) -> State:
        refuse_newer(self._run(sa.select(_CAMPAIGN.c.version)).scalar_one(), self.name)
        _, at, block, summary = self._run(_CAMPAIGN.select()).one()
        return State(Moment(at, block), summary and json.loads(summary))

    def set_state(self, learned: Moment, summary: dict[str, Any] | None) -> None:
        values = {
            "learned_at": learned.at,
            "learned_block": learned.block,
            "summary": summary and json.dumps(summary),
        }
        self._run(_CAMPAIGN.update().values(**values))
        self._run(_TRAFFIC.update().values(revision=_TRAFFIC.c.revision + 1, changed_at=time.time()))

    def traffic(self) -> Traffic:
        return Traffic._make(self._run(_TRAFFIC.select()).one())

    def count_traffic(self, n_decisions: int, n_rewards: int) -> None:
        of_rewards = {"rewards": n_rewards, "now": time.time()} if n_rewards else {}
        self._run(_COUNT_REWARDS if n_rewards else _COUNT, {"decisions": n_decisions} | of_rewards)

    def note_look(self, seconds: float, is_held_back: bool) -> None:
        self._run(
            _TRAFFIC.update().values(looked_at=time.time(), look_took=seconds, is_held_back=is_held_back)
        )

    def begin_serving(self) -> None:
        """With a write-ahead log, SQLite's readers and its writer do not wait for each other."""
        if self.is_sqlite:
            self.apart("PRAGMA journal_mode = WAL")
        with self.writing():
            for name in ("rewarded_at", "looked_at"):
                self._run(_TRAFFIC.update().where(_TRAFFIC.c[name] == 0).values({name: time.time()}))

    def end_serving(self) -> None:
        """So that the campaign is one file again, which can be copied, or read from a read-only disk."""
        if self.is_sqlite:
            self.apart("PRAGMA busy_timeout = 1000")
            self.apart("PRAGMA journal_mode = DELETE")

    def settings(self, before: int | None = None) -> Settings:
        """The latest that were not taken back."""
        query = sa.select(_JOURNAL.c.settings).where(_JOURNAL.c.settings.is_not(None), ~_JOURNAL.c.is_undone)
        query = query if before is None else query.where(_JOURNAL.c.number < before)
        return Settings.restored(
            json.loads(self._run(query.order_by(_JOURNAL.c.number.desc()).limit(1)).scalar_one())
        )

    def latest(self) -> tuple[int, float]:
        """The journal's highest number, and its latest time."""
        times = sa.select(_JOURNAL.c.at).where(~_JOURNAL.c.is_undone).order_by(_JOURNAL.c.at.desc()).limit(1)
        return self._run(sa.select(sa.func.max(_JOURNAL.c.number))).scalar_one(), self._run(
            times
        ).scalar_one()

    def entries(self, after: int = 0) -> list[Entry]:
        query = sa.select(*(_JOURNAL.c[name] for name in Entry._fields)).where(_JOURNAL.c.number > after)
        rows = self._run(query.order_by(_JOURNAL.c.number))
        return [
            Entry(number, verb, at, undone, json.loads(details)) for number, verb, at, undone, details in rows
        ]

    def add_entry(self, entry: Entry, settings: Settings | None = None) -> int:
        """Returns its number, which is the database's to give."""
        values = entry._asdict() | {
            "details": json.dumps(entry.details),
            "settings": settings and json.dumps(settings.content()),
        }
        del values["number"]
        return self._run(_JOURNAL.insert(), values).inserted_primary_key[0]  # type: ignore[index]

    def take_back(self, number: int) -> None:
        self._run(_JOURNAL.update().where(_JOURNAL.c.number == number).values(is_undone=True))

    def last_block(self) -> int:
        return self._run(sa.select(sa.func.max(_BLOCKS.c.number))).scalar() or 0

    def add_blocks(self, entry: int, columns: Columns, tokens: Sequence[int] | None) -> None:
        """Rows have a token for each of their `spans`, and reports have none."""
        for at, rows in enumerate(spans(columns)):
            values = packed(taken(columns, rows))._asdict()
            self._run(_ADD_BLOCK, values | {"entry": entry, "token": tokens and tokens[at]})

    def rows_by_entry(self, after: int) -> dict[int, int]:
        """In the blocks with a higher number, reports included."""
        query = sa.select(_BLOCKS.c.entry, sa.func.sum(_BLOCKS.c.n_rows)).where(_BLOCKS.c.number > after)
        return dict(list(self._run(query.group_by(_BLOCKS.c.entry))))

    def sizes_of(self, tokens: Sequence[int]) -> dict[int, int]:
        """The rows of each of these blocks that there is."""
        return dict(list(self._run(_SIZES, {"tokens": tokens})))

    def parts(self, entries: Sequence[Entry], after: int = 0) -> list[Part]:
        """Of the blocks with a higher number."""
        layouts = {entry.number: entry.details for entry in entries}
        query = sa.select(_BLOCKS.c.entry, _BLOCKS.c.token, _BLOCKS.c.number, *_CONTENT)
        found = sorted(
            self._run(query.where(_BLOCKS.c.number > after)), key=lambda row: (*_kind_of(row), row[2])
        )
        parts = []
        for (entry, kind), group in groupby(found, _kind_of):
            _, tokens, numbers, *content = zip(*group, strict=True)
            blocks = list(map(Block._make, zip(*content, strict=True)))
            if not all(block.is_whole for block in blocks):
                raise InputError(f"{self.name} is damaged: a part of its ledger has the wrong checksum")
            columns = unpacked(layouts[entry][kind], blocks)
            parts.append(placed(entry, columns, content[0], numbers, tokens if kind == ROWS else None))
        return parts

    def rewrite_block(self, number: int, columns: Columns) -> None:
        self._run(_BLOCKS.update().where(_BLOCKS.c.number == number).values(packed(columns)._asdict()))

    def model(self, before: int | None = None) -> StoredModel | None:
        """The latest, or that of an earlier entry."""
        latest = sa.select(sa.func.max(_MODELS.c.entry))
        latest = latest if before is None else latest.where(_MODELS.c.entry < before)
        query = sa.select(_MODELS.c.content, _MODELS.c.learned).where(
            _MODELS.c.entry == latest.scalar_subquery()
        )
        rows = self._run(query.order_by(_MODELS.c.part)).all()
        return StoredModel(b"".join(row[0] for row in rows), rows[0][1]) if rows else None

    def set_model(self, entry: int, model: StoredModel, n_kept: int = _MODELS_KEPT) -> None:
        """In place of any for that entry or a later one."""
        earlier = sa.select(_MODELS.c.entry).where(_MODELS.c.entry < entry).distinct()
        kept = self._run(earlier.order_by(_MODELS.c.entry.desc()).limit(n_kept - 1)).scalars().all()
        self._run(_MODELS.delete().where(_MODELS.c.entry.not_in(kept)))
        for part, first in enumerate(range(0, len(model.content), _MODEL_PART)):
            content = model.content[first : first + _MODEL_PART]
            self._run(
                _MODELS.insert(), {"entry": entry, "part": part, "learned": model.learned, "content": content}
            )

    def wipe(self) -> None:
        """Overwrite what is left of deleted values."""
        if not self.is_sqlite:
            self.apart(f"VACUUM {', '.join(_SCHEMA.tables)}")
        elif self.apart("PRAGMA wal_checkpoint(TRUNCATE)")[0]:
            raise OSError(
                f"another program keeps reading {self.name}, so its write-ahead log was not emptied"
            )


def _kind_of(block: Any) -> tuple[int, str]:
    return block[0], REPORTS if block[1] is None else ROWS


def places_in(sizes: Sequence[int], tokens: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """(row,) its block's token and its place there, for blocks of these sizes."""
    firsts = np.cumsum(sizes, dtype=np.int64) - np.array(sizes, np.int64)
    return np.repeat(np.array(tokens, np.int64), sizes), np.arange(sum(sizes)) - np.repeat(firsts, sizes)


def placed(
    entry: int, columns: Columns, sizes: Sequence[int], numbers: Sequence[int], tokens: Sequence[int] | None
) -> Part:
    """With the number of each row's block, which has so many rows."""
    places = {"block": np.repeat(np.array(numbers, np.int64), sizes)}
    if tokens is not None:
        places["token"], places["place"] = places_in(sizes, tokens)
    return Part(entry, REPORTS if tokens is None else ROWS, columns | places)


def layouts_of(rows: Columns, reports: Columns) -> dict[str, Any]:
    """For an entry's details."""
    return {ROWS: layout_of(rows), REPORTS: layout_of(reports)}
