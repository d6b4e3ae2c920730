"""A randomised experiment, split into cells: the rows of one stratum that got one arm."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype

from mabwiser_bart.checks import flag
from mabwiser_bart.errors import InputError, unknown_column

MIN_CELL_ROWS = 20
MAX_STRATUM_VALUES = 20  # of a numeric column; more are a measurement, not groups
_MOST_LEFT_OUT = 0.05  # of the rows
_REWARD_LIMIT = 1e30  # and its inverse: some baselines hold rewards in single precision


class Reference(NamedTuple):
    """What policies that need no bandit get over a number of rounds."""

    best_total: float  # of each stratum's best arm; a cost if the reward is one
    split_regret: float  # of the experiment's own split of the arms
    best_arm: str
    best_arm_regret: float


class Experiment:
    """The cells' means are taken as the truth. With ``minimise``, the rewards are the negated costs.

    Attributes
    ----------
    arms : list of str
    contexts : DataFrame
        One row per person, numbered from 0.
    counts, means : ndarray
        The cells' rows and mean rewards, of shape (stratum, arm).
    """

    def __init__(
        self,
        table: pd.DataFrame,
        action: Hashable,
        reward: Hashable,
        strata: Sequence[Hashable],
        context: Sequence[Hashable],
        minimise: bool = False,
    ) -> None:
        strata, context = _names("strata", strata), _names("context", context)
        _check_roles(table, action, reward, strata, context)
        arm_of_row, self.arms = _arms(table[action])
        rewards = _rewards(table[reward])
        self.reward_name, self.minimise = reward, flag("minimise", minimise)
        self._sign = -1 if self.minimise else 1
        rewards = rewards * self._sign
        kept = _rows_in_large_strata(table[strata], arm_of_row, self.arms)
        self._stratum_of_row = _stratum_of_row(table[strata][kept])
        self.contexts = _with_plain_text(table[context][kept].reset_index(drop=True))
        cell_of_row = self._stratum_of_row * len(self.arms) + arm_of_row[kept]
        self.counts = np.bincount(cell_of_row).reshape(-1, len(self.arms))
        self.means = np.bincount(cell_of_row, rewards[kept]).reshape(self.counts.shape) / self.counts
        self._rewards_by_cell = rewards[kept][np.argsort(cell_of_row, kind="stable")]
        self._cell_starts = self.counts.cumsum().reshape(self.counts.shape) - self.counts

    def reference(self, rounds: int) -> Reference:
        decisions = rounds * self.counts / self.counts.sum()
        per_stratum, best = decisions.sum(axis=1), self.means.max(axis=1)
        gaps = best[:, None] - self.means
        of_arms = per_stratum @ gaps
        total = self._sign * (per_stratum @ best)
        return Reference(total, (decisions * gaps).sum(), self.arms[of_arms.argmin()], of_arms.min())

    def expected(self, people: np.ndarray) -> np.ndarray:
        """Of shape (person, arm)."""
        return self.means[self._stratum_of_row[people]]

    def draw_rewards(self, rng: np.random.Generator, people: np.ndarray) -> np.ndarray:
        """For each person and arm, the reward of a random row of that cell."""
        strata = self._stratum_of_row[people]
        return self._rewards_by_cell[self._cell_starts[strata] + rng.integers(self.counts[strata])]


def _names(role: str, given: Sequence[Hashable]) -> list[Hashable]:
    names = list(dict.fromkeys([given] if isinstance(given, str | int) else given))
    if not names:
        raise InputError(f"{role} must name at least one column")
    return names


def _check_roles(
    table: pd.DataFrame, action: Hashable, reward: Hashable, strata: list[Hashable], context: list[Hashable]
) -> None:
    columns = list(table.columns)
    for name in (action, reward, *strata, *context):
        if name not in columns:
            raise unknown_column(str(name), list(map(str, columns)))
        if columns.count(name) > 1:
            raise InputError(f"the table has more than one column named {name!r}; rename or drop one")
    if action == reward:
        raise InputError(f"the action and the reward must be different columns, but both are {action!r}")
    for role, name in (("action", action), ("reward", reward)):
        if name in (*strata, *context):
            raise InputError(
                f"the {role} {name!r} cannot be in the strata or the context, which come before the decision"
            )


def _refuse_rows(column: pd.Series, is_bad: np.ndarray, fault: str) -> None:
    if is_bad.any():
        raise InputError(
            f"column {column.name!r} has {is_bad.sum():,} {fault} (first at row {is_bad.argmax()}); "
            "correct or drop those rows"
        )


def _arms(actions: pd.Series) -> tuple[np.ndarray, list[str]]:
    _refuse_rows(actions, actions.isna().to_numpy(), "missing values")
    arm_of_row, arms = pd.factorize(actions.astype(str), sort=True)
    if len(arms) < 2:
        raise InputError(f"the action {actions.name!r} needs at least two arms, and has {len(arms)}")
    counts = np.bincount(arm_of_row)
    if counts.min() < MIN_CELL_ROWS:
        raise InputError(
            f"the arm {arms[counts.argmin()]!r}, one of {len(arms):,} in {actions.name!r}, has too few rows: "
            f"{counts.min()}, where each arm needs {MIN_CELL_ROWS} in every stratum; drop or merge small arms"
        )
    return arm_of_row, list(arms)


def _rewards(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise InputError(f"the reward {column.name!r} holds dates or times; turn them into numbers")
    rewards = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse_rows(column, ~np.isfinite(rewards), "values that are missing or not finite numbers")
    _refuse_rows(column, abs(rewards) > _REWARD_LIMIT, f"values too large to play, beyond ±{_REWARD_LIMIT:g}")
    if 0 < abs(rewards).max() < 1 / _REWARD_LIMIT:
        raise InputError(
            f"the reward {column.name!r} is too small to play: no value is beyond ±{1 / _REWARD_LIMIT:g}; "
            "give it in another unit"
        )
    return rewards


def _stratum_of_row(strata: pd.DataFrame) -> np.ndarray:
    """Numbered in order of appearance. A gap is a value like any other."""
    codes = np.zeros(len(strata), dtype=np.int64)
    for _, column in strata.items():
        own, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


def _rows_in_large_strata(strata: pd.DataFrame, arm_of_row: np.ndarray, arms: list[str]) -> np.ndarray:
    """All rows, but for a few whose gaps put them in strata too small to play."""
    for name, column in strata.items():
        if is_numeric_dtype(column) and column.nunique() > MAX_STRATUM_VALUES:
            raise InputError(
                f"column {name!r} has {column.nunique():,} different numbers, and each would be a stratum "
                "with too few rows; add a column that puts them in a few groups, such as above and below "
                f"{column.median():g}, and name that in the strata"
            )
    stratum_of_row = _stratum_of_row(strata)
    counts = np.zeros((stratum_of_row.max() + 1, len(arms)), dtype=np.int64)
    np.add.at(counts, (stratum_of_row, arm_of_row), 1)
    fewest = counts.min(axis=1)[stratum_of_row]
    is_small = fewest < MIN_CELL_ROWS
    small_without_gaps = is_small & strata.notna().all(axis=1).to_numpy()
    if small_without_gaps.any() or is_small.mean() > _MOST_LEFT_OUT:
        rows = np.flatnonzero(small_without_gaps if small_without_gaps.any() else is_small)
        row = rows[fewest[rows].argmin()]
        stratum = ", ".join(f"{name}={_shown(column.iloc[row])}" for name, column in strata.items())
        raise InputError(
            f"the stratum {stratum} has too few rows of the arm "
            f"{arms[counts[stratum_of_row[row]].argmin()]!r}: {fewest[row]}, where each arm needs "
            f"{MIN_CELL_ROWS} (too small: {len(set(stratum_of_row[is_small])):,} of {len(counts):,} strata); "
            "name fewer columns in the strata, or merge their rare values"
        )
    if is_small.any():
        gaps = " or ".join(repr(name) for name, column in strata[is_small].items() if column.isna().any())
        warnings.warn(
            f"left out {is_small.sum():,} rows with no {gaps}, which are too few for strata of their own",
            stacklevel=1,
        )
    return ~is_small


def _shown(value: Any) -> str:
    if pd.isna(value):
        return "(missing)"
    return (
        f"{value:.12g}" if isinstance(value, float) else repr(value) if isinstance(value, str) else str(value)
    )


def _with_plain_text(contexts: pd.DataFrame) -> pd.DataFrame:
    """Text as Python's strings, which policies would otherwise convert again in every batch."""
    is_text = {name: infer_dtype(column.astype(object)) == "string" for name, column in contexts.items()}
    return contexts.astype({name: object for name in contexts if is_text[name]})
