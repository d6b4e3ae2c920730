"""A web service that picks a message for each visitor. Start `learner.py` first, and then, in your clone:

SERVICE_FOLDER=messages uvicorn examples.service.server:app --host 127.0.0.1 --workers 2 \\
    --timeout-worker-healthcheck 120
"""

import os
import time
import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, Field

from examples.service import records
from mabwiser_bart import MAB

FOLDER = Path(os.environ["SERVICE_FOLDER"])
app = FastAPI()


class Visitor(BaseModel):
    age: float | None = Field(None, ge=0, le=150)
    device: str | None = None


class Reward(BaseModel):
    id: str
    click: int = Field(ge=0, le=1)


@lru_cache(maxsize=1)
def loaded(version: tuple[int, int]) -> MAB:
    return MAB.load(FOLDER / records.PUBLISHED)


def latest_bandit() -> MAB:
    """A save replaces the file in one step, so it is always whole."""
    status = (FOLDER / records.PUBLISHED).stat()
    return loaded((status.st_ino, status.st_mtime_ns))


@app.post("/decide")
async def decide(visitor: Visitor) -> dict[str, Any]:
    key, context = str(uuid.uuid4()), visitor.model_dump()
    # Without the key, every worker would replay the random stream that the file was saved with.
    arm, probability = latest_bandit().decide(context, keys=key).iloc[0]
    decision = {"id": key, "arm": arm, "probability": probability}
    records.append(FOLDER, "decisions", {"time": time.time(), **context, **decision})
    return decision


@app.post("/reward")
async def reward(reward: Reward) -> None:
    """Report every decision's outcome, 0 too, or the bandit learns from clicks alone."""
    records.append(FOLDER, "rewards", reward.model_dump())
