"""A table whose rows each stand for many decisions: by a weight, or as the total of some trials."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .design.columns import as_dates, equal_rows
from .design.dependence import MIN_EFFECTIVE_USERS, UNLIKELY, codes_of

MOST_ROWS = 1_000_000
_COPIES_OF_A_SHARE = 4  # on average, so that rounding a weight adds little noise
_LARGE_COUNT = 10  # so many amounts are hardly ever equal


class Counted(NamedTuple):
    """One entry for each decision."""

    rows: np.ndarray  # of the table
    rewards: np.ndarray
    units: np.ndarray | None  # that the intervals count, unless those are the decisions
    is_tally: bool  # each decision drew its own arm, where a weighted sample has one draw for a row
    notes: list[str]
    kept_share: float = 1.0  # of the decisions, if there are too many


def weighted_rows(
    columns: pd.DataFrame, arms: np.ndarray, rewards: pd.Series, weights: pd.Series, most: int
) -> Counted:
    """Whole weights are counts. Others say how much a row matters, and not how often it was seen."""
    earned, sizes = rewards.to_numpy(), weights.to_numpy()
    if (sizes % 1).any():
        rows = _repeated(sizes * _COPIES_OF_A_SHARE / sizes.mean(), most)
        note = "The weights are not whole numbers, so each row counts as one user of that size."
        return Counted(rows, earned[rows], rows, False, [note])
    # A tally lists each kind of decision once, and its large kinds occur under several arms.
    kinds = pd.Series(arms).groupby(equal_rows(columns, rewards))
    is_shared = kinds.transform("nunique") > 1
    is_tally = bool(kinds.value_counts().max() == 1 and sizes @ is_shared > 0.75 * sizes.sum())
    could_be_totals = np.median(sizes) >= _LARGE_COUNT or ((earned >= 0) & (earned <= sizes)).all()
    if could_be_totals and not is_tally and (sizes[~np.isin(earned, (0, 1))] > 1).any():
        raise ValueError(
            f"a weight counts a row as so many decisions that each earned its reward, but {rewards.name!r} "
            f"looks like their total, mean or rate; give the total as the reward, and {weights.name!r} as "
            "`trials`. If these are a survey's weights, divide them by their mean"
        )
    rows = _repeated(sizes, most)
    return Counted(rows, earned[rows], None, is_tally, [], len(rows) / sizes.sum())


def trial_rows(
    columns: pd.DataFrame, arms: np.ndarray, rewards: pd.Series, trials: pd.Series, most: int
) -> Counted:
    """Totals are successes if they can be, and vary as successes do. Else only the rows show their noise."""
    totals, sizes = rewards.to_numpy(), trials.to_numpy()
    if (totals % 1).any() and (abs(totals) <= 1).all():
        raise ValueError(f"{rewards.name!r} looks like a rate; give its total over each row's trials")
    cells = equal_rows(columns)
    is_grid = not pd.DataFrame({"cell": cells, "arm": arms}).duplicated().any()
    units = cells if is_grid and cells.max() + 1 >= MIN_EFFECTIVE_USERS else np.arange(len(arms))
    are_successes = not (totals % 1).any() and ((totals >= 0) & (totals <= sizes)).all()
    # Many rows that no column tells apart may be people or shops, each with one arm for all its trials.
    may_be_people = not is_grid and np.bincount(arms).min() > 2 * MIN_EFFECTIVE_USERS
    if are_successes:
        kinds = _repeated(np.column_stack([totals, sizes - totals]).ravel(), most)
        rows, earned = kinds // 2, 1.0 - kinds % 2
    elif np.bincount(arms).max() < MIN_EFFECTIVE_USERS:
        raise ValueError(
            f"{rewards.name!r} is no count of successes, so only the rows can show how much it varies; give "
            f"at least {MIN_EFFECTIVE_USERS} rows for each arm, such as one a day"
        )
    else:
        rows = _repeated(sizes, most)
        earned = totals[rows] / sizes[rows]
    note, kept = f"Each of the {sizes.sum():,.0f} {trials.name!r} counts as a row", len(rows) / sizes.sum()
    if are_successes and not may_be_people and not _is_overdispersed(totals, sizes, cells, arms):
        return Counted(rows, earned, None, True, [f"{note}, which earned either 0 or 1."], kept)
    note += f", but the intervals rest on how much the table's {len(arms):,} totals vary."
    return Counted(rows, earned, units[rows], True, [note], kept)


def is_another_total(column: pd.Series, arms: np.ndarray) -> bool:
    """Beside totals, a day or a segment recurs under each arm, where a sum or a rate is each row's own."""
    codes = codes_of(column.astype(str))
    is_own = pd.Series(arms).groupby(codes).transform("nunique") == 1
    return (
        bool(is_own.mean() > 0.5 and codes.max() > len(codes) / 2) and as_dates(column.name, column) is None
    )


def _is_overdispersed(totals: np.ndarray, sizes: np.ndarray, cells: np.ndarray, arms: np.ndarray) -> bool:
    """By Pearson's test, about a rate for each cell times a factor for each arm."""
    expected, degrees = sizes + 0.0, len(arms) - cells.max() - arms.max() - 1
    for groups in [cells, arms] * 10:
        expected *= (np.bincount(groups, totals) / np.maximum(np.bincount(groups, expected), 1e-12))[groups]
    variances = np.maximum(expected * (1 - expected / np.maximum(sizes, 1)), 1)
    misfit = (np.square(totals - expected) / variances).sum()
    return bool(degrees >= MIN_EFFECTIVE_USERS - 1 and stats.chi2.sf(misfit, degrees) < UNLIKELY)


def _repeated(counts: np.ndarray, most: int) -> np.ndarray:
    """Each row about so often, scaled down past `most` together. A row's first copy keeps its place."""
    scale, rng = min(1, max(most, len(counts)) / counts.sum()), np.random.default_rng([len(counts), 11])
    rows = np.repeat(np.arange(len(counts)), (counts * scale + rng.random(len(counts))).astype(int))
    places = np.where(np.diff(rows, prepend=-1) > 0, rows, rng.uniform(0, len(counts), len(rows)))
    return rows[np.argsort(places, kind="stable")]
