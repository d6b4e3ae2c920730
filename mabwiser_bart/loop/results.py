"""A log's results, as `fit` and `update` read them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.missing_rewards import MissingRewards, rows_with_rewards
from mabwiser_bart.tables.table import FileOptions, Table


@dataclass(frozen=True)
class LogFile:
    """A log, and what the user has declared about it."""

    path: Path
    options: FileOptions
    action: str
    reward: str
    weight: str | None = None
    ids: Sequence[str] = ()
    context: Sequence[str] = ()
    arm_features: Path | None = None
    skip_missing: bool = False
    after: Sequence[str] = ()
    user: str | None = None
    period: str | None = None

    @property
    def roles(self) -> list[str]:
        return [name for name in (self.action, self.reward, self.weight) if name]

    def rows_to_learn(self, table: Table) -> tuple[Table, MissingRewards | None]:
        return rows_with_rewards(table, self.action, self.reward, self.skip_missing)


class Results(NamedTuple):
    lines: np.ndarray  # (row,) as a spreadsheet numbers them
    arms: np.ndarray  # the model's own
    rewards: np.ndarray  # as in the file, also if they are costs
    weights: np.ndarray
    contexts: pd.DataFrame
    ids: np.ndarray | None = None
    factors: Mapping[Hashable, np.ndarray] = {}  # the user and the period, if the model has them

    @classmethod
    def of(cls, table: Table, log: LogFile, arms: np.ndarray) -> "Results":
        """As yet without a context or ids."""
        named = list(map(table.find, log.roles))
        if len(set(named)) < len(named):
            raise ValueError("--action, --reward and --weight must name different columns")
        weights = table.numbers(log.weight).to_numpy() if log.weight else np.ones(len(arms))
        if (weights < 0).any():
            row = int(np.argmax(weights < 0))
            raise ValueError(
                f"row {table.rows[row]} of column {named[2]!r} is {weights[row]:g}, a negative weight"
            )
        rewards = table.numbers(log.reward).to_numpy()
        return cls(table.rows, arms, rewards, weights, pd.DataFrame(index=range(len(arms))))

    def with_contexts(self, contexts: pd.DataFrame, table: Table, log: LogFile) -> "Results":
        for name in map(table.find, log.roles):
            if table.readings[name].get("is_context"):
                raise ValueError(f"{name!r} is in the context, so it cannot be the action, reward or weight")
        return self._replace(contexts=contexts)

    def take(self, rows: np.ndarray) -> "Results":
        """``rows`` is a mask."""
        if rows.all():
            return self
        columns = (self.lines, self.arms, self.rewards, self.weights)
        lines, arms, rewards, weights = (column[rows] for column in columns)
        ids = None if self.ids is None else self.ids[rows]
        factors = {label: values[rows] for label, values in self.factors.items()}
        return Results(
            lines, arms, rewards, weights, self.contexts[rows].reset_index(drop=True), ids, factors
        )

    @property
    def values(self) -> pd.DataFrame:
        """What the model takes from each row, but for its weight."""
        columns = [pd.Series(self.arms, dtype=object), pd.Series(self.rewards), self.contexts]
        return pd.concat(columns, axis=1, ignore_index=True)


class NewRows(NamedTuple):
    results: Results  # without the rows that the next two count
    n_copies: int  # of another row of the file, with its id
    n_learned: int  # before, without ids
    about_periods: str | None


class ReadLog(NamedTuple):
    """A log that has proved sound, and is yet to be learned."""

    table: Table
    features: FeaturesFile | None
    missing: MissingRewards | None
    rows: NewRows
