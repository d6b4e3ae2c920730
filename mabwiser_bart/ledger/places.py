"""Opening the place of a campaign: an SQLite file, a PostgreSQL URL, or the file of a saved bandit."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from ..bandit.bandit import Bandit
from ..errors import InputError
from ..files.replacing import hidden_beside, replacing
from ..storage import archive
from ..storage.snapshot import VERSION, restore, snapshot
from .adoption import Naming, adopt, settings_of
from .contents import Contents
from .database import Database, is_url, lock_key, name_of
from .model import Model
from .settings import Settings

Place = str | os.PathLike[str]

_LOG = logging.getLogger("mabwiser_bart")


class Opened(NamedTuple):
    """A saved bandit is adopted by a database in memory, and written back if that changes."""

    database: Database
    saved: dict[str, Any] | None = None  # the content of a file that stays a plain bandit


class Decider(NamedTuple):
    """What deciding needs, which does not grow with the ledger."""

    bandit: Bandit
    settings: Settings
    is_plain: bool = False
    last_entry: int = 1
    last_time: float = 0.0
    summary: dict[str, Any] | None = None


def is_campaign(place: Place) -> bool:
    return is_url(place) or archive.is_database(Path(place))


def exists(place: Place) -> bool:
    if not is_url(place):
        return Path(place).exists()
    with closing(Database(str(place), name_of(place))) as database:
        return database.exists()


def require_place(place: Place) -> None:
    if not is_url(place) and not Path(place).is_file():
        raise FileNotFoundError(f"there is no model file {name_of(place)}; fit or start makes one")


@contextmanager
def opened(
    place: Place, alone: bool = False, may_be_new: bool = False, naming: Naming | None = None
) -> Iterator[Opened]:
    """If ``alone``, no other command changes the model meanwhile. Deciding and reading go on.

    With ``may_be_new``, whatever is there and is no campaign is replaced by one.
    """
    name, where = name_of(place), str(place) if is_url(place) else Path(place)
    if not may_be_new:
        require_place(place)
    with ExitStack() as stack:
        if alone and isinstance(where, Path):
            stack.enter_context(locked(where))
        if isinstance(where, Path) and not is_campaign(where):
            yield from _through_memory(where, may_be_new, naming)
            return
        database = stack.enter_context(closing(Database(where, name)))
        if alone and is_url(where):
            stack.enter_context(locked(where, database))
        if not database.exists() and not (may_be_new and is_url(where)):
            raise InputError(f"{name} holds no campaign; fit or start makes one")
        yield Opened(database)


def _saved(path: Path, naming: Naming | None) -> tuple[Bandit, Settings, dict[str, Any] | None]:
    """With the file's content, unless it is the commands' own model of an earlier release."""
    content = archive.read(path)
    bandit = restore(content, str(path))
    settings = settings_of(bandit, str(path), naming)
    if (
        content["version"] < VERSION
        and bandit.tables
        and bandit.learner.has_rows
        and not content["has_binarizer"]
    ):
        return bandit, settings, None
    return bandit, replace(settings, wait=0.0), content  # it could not keep a result that waits


def _through_memory(path: Path, may_be_new: bool, naming: Naming | None) -> Iterator[Opened]:
    with closing(Database(None, str(path))) as database:
        content = None
        if not may_be_new or archive.is_archive(path):
            bandit, settings, content = _saved(path, naming)
            if may_be_new:
                settings, content = replace(settings, wait=None), None
            adopt(database, bandit, settings, min(time.time(), path.stat().st_mtime))
        database.has_changed = False
        yield Opened(database, content)
        try:
            if database.has_changed and content is None:
                with replacing(path) as file:
                    file.write(database.as_file())
            elif database.has_changed and content is not None:
                workers = {name: content.get(name) for name in ("n_jobs", "backend")}
                archive.write(path, snapshot(Contents.read(database).bandit()) | workers)
        except OSError as error:
            raise OSError(f"cannot write {path}, which is as it was: {error.strerror or error}") from error


def decider_in(database: Database) -> Decider:
    with database.reading():
        state = database.state()
        settings = database.settings()
        stored = database.model()
        latest = database.latest()
    assert stored is not None
    return Decider(Model.restored(stored, database.name).bandit, settings, False, *latest, state.summary)


def decider_at(place: Place, naming: Naming | None = None) -> Decider:
    require_place(place)
    if not is_campaign(place):
        bandit, settings, content = _saved(Path(place), naming)
        return Decider(bandit, settings, content is not None)
    with opened(place) as (database, _):
        return decider_in(database)


def learned_at(place: Place, naming: Naming | None = None) -> Decider:
    """Its bandit has the rows that it learned."""
    if not is_campaign(place):
        return decider_at(place, naming)
    with opened(place) as (database, _):
        contents = Contents.read(database)
    return Decider(contents.bandit(), contents.settings)


@contextmanager
def locked(place: Place, database: Database | None = None, purpose: str = "lock") -> Iterator[None]:
    """By a file beside SQLite's, or by PostgreSQL's own lock. Either is freed when its process dies."""
    waiting = (
        f"Waiting for another {'command' if purpose == 'lock' else purpose} that is changing "
        f"{name_of(place)} ..."
    )
    if database and is_url(place):
        database.apart("SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2")  # or its machine
        if not database.apart(f"SELECT pg_try_advisory_lock({lock_key(purpose)})")[0]:
            _LOG.info("%s", waiting)
            database.apart(f"SELECT pg_advisory_lock({lock_key(purpose)})")
        try:
            yield
        finally:
            with suppress(OSError):
                database.apart(f"SELECT pg_advisory_unlock({lock_key(purpose)})")
        return
    # The next user must open it too.
    lock = FileLock(hidden_beside(Path(place).resolve(), purpose), mode=0o666)
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            _LOG.info("%s", waiting)
            lock.acquire()
    except OSError as error:
        raise OSError(f"cannot lock {place} with a file beside it: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
