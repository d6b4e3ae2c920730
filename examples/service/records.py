"""The files that the service's processes share."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

PUBLISHED, LOG = "published.bandit", "log.csv"


def append(folder: Path, kind: str, record: dict[str, Any]) -> None:
    """Each process has its own file, so lines never mix."""
    with open(folder / f"{kind}-{os.getpid()}.jsonl", "a", encoding="utf-8") as file:
        file.write(json.dumps(record) + "\n")


def read(folder: Path, kind: str) -> pd.DataFrame:
    """All whole lines; a file's last may be half written. A large service would read a queue instead."""
    lines = [line for path in folder.glob(f"{kind}-*.jsonl") for line in path.read_text().split("\n")[:-1]]
    return pd.DataFrame(map(json.loads, lines))


def rewarded_decisions(folder: Path) -> pd.DataFrame:
    """In the order of the decisions. The first reward of each counts."""
    rewards, decisions = read(folder, "rewards"), read(folder, "decisions")
    if rewards.empty or decisions.empty:
        return pd.DataFrame(columns=["id"])
    return decisions.merge(rewards.drop_duplicates("id"), on="id").sort_values("time")
