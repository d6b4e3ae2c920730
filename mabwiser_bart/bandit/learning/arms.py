"""The arms, their features, and what is tracked for each."""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...contexts.schema import Schema
from ...contexts.table import ContextTable, as_table
from ...display.phrases import listed, quoted
from ...errors import InputError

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
            raise InputError(f"the arm {arm!r} is not in the list of arms")
        return self.position[arm]

    @cached_property
    def labels(self) -> pd.Index:
        """The arms as a frame's labels, with their types kept."""
        mixed = len({type(arm) for arm in self.arms}) > 1
        return pd.Index(list(self.arms), dtype=object if mixed else None, tupleize_cols=False)

    @cached_property
    def as_array(self) -> np.ndarray:
        return self.labels.to_numpy()


class ArmFeatures(NamedTuple):
    schema: Schema
    values: np.ndarray  # (known arm, column): the arms, then the removed ones


def _learned(schema: Schema | None, table: ContextTable, arms: Sequence[Hashable], name: str) -> ArmFeatures:
    """Features are read as contexts are; errors name the argument and the arm."""
    try:
        return ArmFeatures(*(schema or Schema.of(table)).learn(table))
    except ValueError as error:
        message = re.sub(r"^contexts", name, str(error))
        message = re.sub(r", row (\d+):", lambda row: f", arm {arms[int(row[1])]!r}:", message, count=1)
        raise InputError(message) from None


def _as_dict(features: Any, name: str) -> dict[Hashable, Any]:
    if isinstance(features, pd.DataFrame) and len(features) == 1:
        features = features.astype(object).iloc[0]
    if not isinstance(features, pd.Series | Mapping):
        raise TypeError(f"{name} must be a dict or a Series, by column, not {type(features).__name__}")
    if len(named := dict(features.items())) != len(features):
        raise InputError(f"{name} name a column more than once")
    return named


def features_of_arms(given: Any, arms: Sequence[Hashable]) -> ArmFeatures:
    """From a frame indexed by arm, or a dict of dicts. Rows for other arms are ignored."""
    if not isinstance(given, pd.DataFrame | Mapping):
        raise TypeError(
            "arm_features must be a pandas data frame indexed by arm, or a dict of dicts, "
            f"not {type(given).__name__}"
        )
    labels = given.index.tolist() if isinstance(given, pd.DataFrame) else list(given)
    position = {label: at for at, label in enumerate(labels)}
    if repeated := list(dict.fromkeys(label for at, label in enumerate(labels) if position[label] != at)):
        raise InputError(f"arm_features has more than one row for the arm {quoted(repeated)}")
    if missing := [arm for arm in arms if arm not in position]:
        raise InputError(
            f"arm_features has no row for the arm {quoted(missing)}; it must be indexed by arm, "
            f"and its index begins with [{quoted(labels[:3])}]"
        )
    if isinstance(given, pd.DataFrame):
        table = as_table(given.iloc[[position[arm] for arm in arms]])
    else:
        table = as_table([_as_dict(given[arm], f"arm_features[{arm!r}]") for arm in arms])
    return _learned(None, table, arms, "arm_features")


def features_of_new_arm(
    known: ArmFeatures | None, arm: Hashable, given: Any, earlier: int | None
) -> ArmFeatures | None:
    """The schema with its levels, and its one row. A removed arm, at ``earlier``, may keep what it had."""
    if known is None:
        if given is not None:
            raise InputError("this bandit's arms have no features; build it with MAB(..., arm_features=...)")
        return None
    if given is not None:
        return _learned(known.schema, as_table([_as_dict(given, "features")]), [arm], "features")
    if earlier is None:
        raise InputError(
            f"this bandit's arms have features, so {arm!r} needs them too: pass features= with the columns "
            f"{listed(known.schema.labels)}, and None where one is not known"
        )
    return known._replace(values=known.values[[earlier]])


def warn_of_far_arms(
    known: ArmFeatures, arms_of_rows: np.ndarray, arms: Sequence[Hashable], values: np.ndarray
) -> None:
    """Half a range past the arms that have rows, even the linear term has stopped."""
    seen = known.values[np.flatnonzero(np.bincount(arms_of_rows))]
    if not len(seen):
        return
    low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
    far = (np.abs(values - (low / 2 + high / 2)) / 2 > high / 2 - low / 2) & ~known.schema.categorical
    for column in np.flatnonzero(far.any(axis=0)):
        named = quoted([arms[at] for at in np.flatnonzero(far[:, column]).tolist()])
        warnings.warn(
            f"{known.schema.labels[column]!r} of the arm {named} "
            f"is far outside {low[column]:g} to {high[column]:g}, the range of the arms that have rows; "
            "the model does not extrapolate, so until it has rows its estimate may be far off and too sure",
            stacklevel=5,
        )
