"""The one process that refits a served campaign. The database's lock picks it."""

import logging
import time
from contextlib import closing

import numpy as np

from ..bart.sampler.parallel import Workers
from ..campaign.changes import caught_up
from ..ledger.contents import Contents
from ..ledger.database import Database, Moment, name_of
from ..ledger.places import locked

_LOG = logging.getLogger("mabwiser_bart")
_PAUSE = 1.0  # seconds, after a failure
_SPARE_ROWS = 1000  # beyond the window, so that a small one still ends the start


def learn(place: str, refresh_every: float, n_jobs: int) -> None:
    """For ever. A learner on another machine waits for the lock, and takes over when this one dies."""
    said = ""
    while True:
        try:
            with closing(Database(place, name_of(place))) as database, locked(place, database, "learner"):
                after, revision = 0, -1
                while True:
                    began = time.monotonic()
                    with locked(place, database):
                        after, revision = refresh(database, after, revision, Workers(n_jobs))
                    said = ""
                    time.sleep(max(refresh_every - (time.monotonic() - began), refresh_every / 10))
        except Exception as error:  # the text of any other might quote a context
            cause = str(error) if isinstance(error, OSError) else type(error).__name__
            if cause != said:
                _LOG.warning("The learner failed, and will try again: %s", said := cause)
            time.sleep(_PAUSE if isinstance(error, OSError) else refresh_every)


def refresh(database: Database, after: int, revision: int, workers: Workers) -> tuple[int, int]:
    """With a window, it reads only the blocks ``after`` one, unless a command has made another ``revision``.

    It returns those two for the next time.
    """
    began = time.time()
    with database.reading():
        after, revision = after if (now := database.traffic().revision) == revision else 0, now
    before = Contents.read(database, after)
    moment = Moment(before.now, before.last_block)
    contents, results = caught_up(before, moment, workers), before.results(moment.at)
    stored = None if contents.model is before.model else contents.model.stored()
    with database.writing():
        if stored:
            database.set_model(before.entries[-1].number, stored)
            database.set_state(moment, None)
        database.note_look(time.time() - began, results.is_held_back)
    window, blocks = before.settings.window, before.ledger["block"]
    if window and len(learned := np.flatnonzero(results.is_learned)) > window + _SPARE_ROWS:
        after = int(blocks[learned[-window - _SPARE_ROWS]]) - 1
    return after, revision + bool(stored)
