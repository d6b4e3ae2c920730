"""The arms, and what is tracked for each."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

NO_DONOR = -1
FEW_ROWS = 5  # an arm with fewer has no scale of its own

STATUS = np.dtype(
    [
        ("seen", "<i8"),  # rows that it has had, in the window or not
        ("fitted", "<i8"),  # stored rows at its last fit
        ("unfitted", "<i8"),  # rows added or corrected since its last fit
        ("is_thin", "?"),  # it is refitted alone each time its rows double
        ("donor", "<i8"),  # the arm whose rows it borrows after a warm start
        ("extra_weight", "<f8"),  # of its rows in the start, beyond one each
        ("learned", "<f8"),  # rows and extra weight at its last fit
        ("successes", "<f8"),  # weight of the rows of its last fit that earned more than a failure does
    ]
)


def fresh_status(n_arms: int) -> np.ndarray:
    status = np.zeros(n_arms, STATUS)
    status["donor"] = NO_DONOR
    return status


def rows_until_doubled(status: np.ndarray) -> np.ndarray:
    return np.maximum(status["fitted"], 1) - status["unfitted"]


def status_without(status: np.ndarray, arm: int) -> np.ndarray:
    status = np.delete(status, arm)
    status["donor"] = np.where(status["donor"] == arm, NO_DONOR, status["donor"] - (status["donor"] > arm))
    return status


@dataclass(frozen=True, eq=False)
class ArmList:
    arms: tuple[Hashable, ...]
    removed: tuple[Hashable, ...] = ()  # their rows and late rewards are kept only if arms have features

    @cached_property
    def position(self) -> dict[Hashable, int]:
        return {arm: at for at, arm in enumerate(self.arms)}

    @cached_property
    def known(self) -> tuple[Hashable, ...]:
        return self.arms + self.removed

    @cached_property
    def known_position(self) -> dict[Hashable, int]:
        return {arm: at for at, arm in enumerate(self.known)}

    @cached_property
    def positions(self) -> np.ndarray:
        return np.arange(len(self.arms))

    def position_of(self, arm: Hashable) -> int:
        if arm not in self.position:
            raise ValueError(f"the arm {arm!r} is not in the list of arms")
        return self.position[arm]

    @cached_property
    def labels(self) -> pd.Index:
        """The arms as a frame's labels, with their types kept."""
        mixed = len({type(arm) for arm in self.arms}) > 1
        return pd.Index(list(self.arms), dtype=object if mixed else None, tupleize_cols=False)

    @cached_property
    def as_array(self) -> np.ndarray:
        return self.labels.to_numpy()
