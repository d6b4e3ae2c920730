"""The ids that `decide --details` writes, such as d12-5f0c3a9e1b7d4c22-1: refresh, table and row.

They start with a letter, so no spreadsheet takes them for numbers or dates.
"""

import re
from collections.abc import Iterable, Sequence
from hashlib import blake2b

import numpy as np

from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.tables.details import DECISION_ID
from mabwiser_bart.tables.table import Table

_RUN = re.compile(r"\s*d(\d{1,18})-[0-9a-f]{16}")


def decision_ids(learner: Learner, inputs: Sequence[int], outcomes: Sequence[np.ndarray]) -> list[str]:
    """The same only if the same model, given the same ``inputs``, has the same ``outcomes``."""
    model = learner.seed, learner.n_seen, list(map(str, learner.arm_list.arms))
    digest = blake2b(ascii((model, inputs)).encode(), digest_size=8)
    for values in outcomes:
        digest.update(values.tobytes())
    run = f"d{learner.n_refits}-{digest.hexdigest()}"
    return [f"{run}-{row}" for row in range(1, len(outcomes[0]) + 1)]


def earliest_refresh(ids: Iterable[str]) -> int | None:
    """The first refresh that made one of these decisions, or None unless `decision_ids` gave them all."""
    runs = [_RUN.fullmatch(run) for run in {text.rpartition("-")[0] for text in ids}]
    return min(int(run[1]) for run in runs if run) if all(runs) else None


def has_decision_ids(table: Table) -> bool:
    """Whether `decide` wrote one for every row."""
    if not table.has(DECISION_ID):
        return False
    cells = table.as_typed().iloc[:, table.names.index(table.find(DECISION_ID))]
    return earliest_refresh(cells.tolist()) is not None
