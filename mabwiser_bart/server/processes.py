"""Starting the workers and the learner, and starting again any that dies."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ..errors import InputError, require
from ..ledger import places
from ..ledger.database import name_of
from ..ledger.settings import SHARED_LIMITS

TOKEN = "MABWISER_BART_TOKEN"

_LOG = logging.getLogger("mabwiser_bart")
_MOST_CONNECTIONS = 2000  # of a worker
_PAUSE, _PATIENCE = 1.0, 10.0  # seconds before a dead process is replaced, and for one to end


def serve(place: str, host: str, port: int, n_workers: int, refresh_every: float, n_jobs: int) -> None:
    """Until it is interrupted or terminated."""
    for module in ("fastapi", "uvicorn"):
        require(module, "serve")
    from .app import is_loopback

    token = os.environ.get(TOKEN, "").strip() or None
    if not token and not is_loopback(host):
        raise InputError(
            f"others could reach {host or 'every address'}, so set {TOKEN} to a long secret first"
        )
    _check(place)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except (OSError, OverflowError) as error:
        raise OSError(f"cannot listen on {host}, port {port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    work = _work, listener, place, token, is_loopback(host), refresh_every
    with listener, places.opened(place) as (database, _):
        database.begin_serving()
        _LOG.info(
            "Serving %s at http://%s:%d, with its routes at /docs.",
            database.name,
            f"[{host}]" if ":" in host else host,
            listener.getsockname()[1],
        )
        try:
            _supervise([(_learn, place, refresh_every, n_jobs), *[work] * n_workers])
        finally:
            with suppress(OSError):
                database.end_serving()


def _check(place: str) -> None:
    """A model of an earlier release becomes a campaign."""
    with places.opened(place, alone=not places.is_campaign(place)) as (database, saved):
        if saved:
            raise InputError(
                f"{name_of(place)} is a bandit that Python saved, with no ledger; fit or start makes a "
                "campaign"
            )
        with database.writing():
            settings = database.settings()
    if shared := [name for name in SHARED_LIMITS if settings.limits.get(name) not in (None, {})]:
        raise InputError(
            f"the campaign has a {shared[0]} for a whole table, which a server cannot keep; lift it with an "
            "update that has `budget=inf` or `capacity=ARM=100%`, and add its price to the costs"
        )


def _supervise(jobs: list[tuple[Any, ...]]) -> None:
    def started(job: tuple[Any, ...]) -> Any:
        (process := multiprocessing.get_context("spawn").Process(target=_run, args=job)).start()
        return process

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    running = list(map(started, jobs))
    try:
        while wait([process.sentinel for process in running]):
            time.sleep(_PAUSE)
            for at, process in enumerate(running):
                if not process.is_alive():
                    _LOG.warning("%s has ended, and is started again.", "A worker" if at else "The learner")
                    running[at] = started(jobs[at])
    finally:
        for process in running:
            process.terminate()
        for process in running:
            process.join(_PATIENCE)
            process.kill()


def _run(job: Callable[..., None], *arguments: Any) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    warnings.simplefilter("ignore")  # they may quote a context; `status` has what they would say
    with suppress(KeyboardInterrupt):
        job(*arguments)


def _work(listener: socket.socket, *settings: Any) -> None:
    import gc

    import uvicorn

    from .app import make_app

    app = make_app(*settings)
    gc.freeze()  # a pass over the imports' objects would be a slow request
    config = uvicorn.Config(
        app,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        ws="none",
        limit_concurrency=_MOST_CONNECTIONS,
    )
    uvicorn.Server(config).run([listener])


def _learn(*settings: Any) -> None:
    from .learner import learn

    if hasattr(os, "nice"):
        os.nice(10)  # requests come first
    learn(*settings)
