"""The routes, and what guards them."""

import asyncio
import hmac
import ipaddress
import json
import logging
import multiprocessing
import re
import time
from collections.abc import AsyncIterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from pydantic import BaseModel, TypeAdapter, ValidationError
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from ..campaign.campaign import Campaign
from ..errors import InputError
from ..ledger.database import Traffic, name_of
from ..ledger.maturity import is_unlikely_silence
from ..reports.report import page_of
from ..reports.status_report import status_page
from ..version import __version__
from .messages import MAX_BYTES, MAX_ITEMS, Decision, Report, Visit
from .worker import UnknownDecisionError, Worker

_LOG = logging.getLogger("mabwiser_bart")
_LISTS: dict[type[BaseModel], TypeAdapter[Any]] = {
    Visit: TypeAdapter(list[Visit]),
    Report: TypeAdapter(list[Report]),
}
_TURNS_MISSED, _GRACE = 3, 10  # refreshes, and seconds more, after which the learner counts as late
_MEASURES = {
    "model_age_seconds": "Since the model or the settings last changed.",
    "learner_silence_seconds": "Since the learner last finished a look at the ledger.",
    "learner_is_late": "1 if the learner has missed several refreshes.",
    "decisions_total": "Decisions that were served.",
    "rewards_total": "Rewards that were sent.",
    "reward_silence_seconds": "Since the last reward, or since serving began.",
    "decisions_since_last_reward": "Decisions that were served after it.",
    "rewards_have_stopped": "1 if that silence is very unlikely at the campaign's rate.",
    "rewards_are_held_back": "1 if only successes come, and the campaign has no default reward.",
}


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class _Guard:
    """The token; and against pages in the user's browser, the host's name, the origin and the body's type."""

    def __init__(self, app: ASGIApp, token: str | None, is_local: bool) -> None:
        self._app, self._token, self._is_local = app, token and token.encode(errors="replace"), is_local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (refusal := self._refusal(scope, Headers(scope=scope))):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else {}
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        host, origin = headers.get("host", ""), headers.get("origin")
        if not (
            self._token
            and scheme.lower() == "bearer"
            and hmac.compare_digest(given.encode("latin-1"), self._token)
        ):
            if self._token and scope["path"] != "/health":
                return 401, "Authorization must be Bearer and the server's token"
            if self._is_local and not is_loopback(re.sub(r":\d+$", "", host).strip("[]")):
                return 403, "Host must be localhost; behind a proxy, set a token"
            if origin is not None and origin.partition("://")[2] != host:
                return 403, "Origin is another site's; call this server from your own"
        if scope["method"] == "POST" and not headers.get("content-type", "").lower().startswith(
            "application/json"
        ):
            return 415, "Content-Type must be application/json"
        return None


async def _items(request: Request, kind: type[BaseModel]) -> tuple[list[Any], bool]:
    """The body's one item or its list, and which it was. No message repeats a value."""
    body, is_too_large = b"", int(request.headers.get("content-length", 0)) > MAX_BYTES
    if not is_too_large:
        async for chunk in request.stream():
            if is_too_large := len(body := body + chunk) > MAX_BYTES:
                break
    if is_too_large:
        raise HTTPException(413, f"the body is over the limit of {MAX_BYTES:,} bytes")
    try:
        if not body.lstrip().startswith(b"["):
            return [kind.model_validate_json(body)], False
        if len(items := _LISTS[kind].validate_json(body)) > MAX_ITEMS:
            raise HTTPException(413, f"the list is over the limit of {MAX_ITEMS:,} items")
        return items, True
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = "".join(
            f"[{part}]" if isinstance(part, int) else f".{part[:60]}"
            for part in first["loc"][: 1 + body.lstrip().startswith(b"[")]
        )
        raise InputError(f"{field.lstrip('.') or 'the body'}: {first['msg']}") from None


def _one_or_list(kind: type[BaseModel]) -> dict[str, Any]:
    schema = kind.model_json_schema()
    either = {"anyOf": [schema, {"type": "array", "items": schema, "maxItems": MAX_ITEMS}]}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": either}}}}


def _measures(traffic: Traffic, refresh_every: float) -> dict[str, float]:
    now, n_unanswered = time.time(), traffic.n_decisions - traffic.n_decisions_at_last_reward
    n_misses = max(traffic.n_decisions_at_last_reward - traffic.n_rewards, 0)
    values = (
        now - traffic.changed_at,
        now - traffic.looked_at,
        now - traffic.looked_at > _TURNS_MISSED * (refresh_every + traffic.look_took) + _GRACE,
        traffic.n_decisions,
        traffic.n_rewards,
        now - traffic.rewarded_at,
        n_unanswered,
        now - traffic.rewarded_at > refresh_every
        and is_unlikely_silence(traffic.n_rewards, n_misses, n_unanswered),
        traffic.is_held_back,
    )
    return {
        name: round(value, 1) if isinstance(value, float) else int(value)
        for name, value in zip(_MEASURES, values, strict=True)
    }


def _page(place: str) -> str:
    return page_of(**status_page(Campaign(place).status(), Path(name_of(place)).name))


def _page_apart(place: str) -> str:
    """It reads the whole ledger, which must cost a worker neither its memory nor its turns."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_page, place).result()


def make_app(place: str, token: str | None, is_local: bool, refresh_every: float) -> FastAPI:
    worker, one_page_at_a_time = Worker(place), asyncio.Lock()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        running = asyncio.create_task(worker.run())
        yield
        running.cancel()
        worker.close()

    app = FastAPI(title="mabwiser-bart", version=__version__, lifespan=lifespan, redoc_url=None)
    app.add_middleware(_Guard, token=token, is_local=is_local)

    @app.exception_handler(InputError)
    async def refuse(_: Request, error: InputError) -> Response:
        code = 404 if isinstance(error, UnknownDecisionError) else 422
        return Response(json.dumps({"detail": str(error)}), code, media_type="application/json")

    @app.exception_handler(ClientDisconnect)
    @app.exception_handler(OSError)
    async def fail(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": "the campaign's database does not answer; try again"}, 503)

    @app.post("/decide", response_model=Decision | list[Decision], openapi_extra=_one_or_list(Visit))
    async def decide(request: Request) -> Response:
        """Choose an arm. The decision is in the ledger before the reply leaves."""
        visits, is_list = await _items(request, Visit)
        decisions = await worker.decide(visits, is_list)
        return Response(json.dumps(decisions if is_list else decisions[0]), media_type="application/json")

    @app.post("/reward", openapi_extra=_one_or_list(Report), responses={404: {"description": "Unknown id"}})
    async def reward(request: Request) -> Response:
        """Store a decision's total reward so far. Sending it twice does no harm."""
        await worker.report(reports := (await _items(request, Report))[0])
        return JSONResponse({"stored": len(reports)})

    def measures() -> dict[str, float]:
        if (traffic := worker.traffic) is None:
            raise OSError
        return _measures(traffic, refresh_every)

    @app.get("/health")
    async def health() -> Response:
        """200 while it can decide, with the model's age and anything that needs attention."""
        found = measures()
        attention = [
            name
            for name in ("learner_is_late", "rewards_have_stopped", "rewards_are_held_back")
            if found[name]
        ]
        ages = {name: value for name, value in found.items() if name.endswith("seconds")}
        return JSONResponse({"status": "attention" if attention else "ok", "attention": attention} | ages)

    @app.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> str:
        """In Prometheus's format. Every worker gives the figures of the whole campaign."""
        lines = []
        for name, value in measures().items():
            kind, full = "counter" if name.endswith("_total") else "gauge", f"mabwiser_bart_{name}"
            lines += [f"# HELP {full} {_MEASURES[name]}", f"# TYPE {full} {kind}", f"{full} {value}"]
        return "\n".join([*lines, ""])

    @app.get("/status", response_class=HTMLResponse)
    async def status() -> str:
        """What the campaign has earned, what it awaits, and its health."""
        async with one_page_at_a_time:
            return await asyncio.to_thread(_page_apart, place)

    return app
