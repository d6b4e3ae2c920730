"""A log's columns, checked, and the decisions behind rows that stand for many.

An error names the user's own row and column.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..display.phrases import listed
from ..errors import InputError
from ..logs.assignment import MIN_EFFECTIVE_USERS, UNLIKELY, codes_of
from ..logs.screen import as_dates, equal_rows
from ..tables.cells import YES_NO

MAX_ARMS = 1_000
MAX_ROWS_TIMES_ARMS = 100_000_000  # a policy's probabilities then take 800 MB
_REWARD_LIMIT = 1e100  # and its inverse: variances square the rewards, which must not overflow or vanish
MOST_ROWS = 1_000_000
_COPIES_OF_A_SHARE = 4  # on average, so that rounding a weight adds little noise
_LARGE_COUNT = 10  # so many amounts are hardly ever equal


def checked_column(values: Any, role: str, n_rows: int | None = None, is_needed: Any = True) -> pd.Series:
    """A Series keeps its index and its name, so that errors speak of the user's own rows and columns."""
    if np.ndim(values) != 1:
        raise InputError(f"the log needs one {role} per row, not an array of shape {np.shape(values)}")
    column = values if isinstance(values, pd.Series) else pd.Series(list(values))
    if n_rows is not None and len(column) != n_rows:
        raise InputError(f"the log has {n_rows:,} actions but {len(column):,} {role} values")
    _refuse(column, column.isna() & is_needed, role, "fill it in, or remove the row")
    return column


def _refuse(column: pd.Series, is_bad: pd.Series, role: str, advice: str) -> None:
    if is_bad.any():
        first, others = int(np.argmax(is_bad)), int(is_bad.sum()) - 1
        value = column.tolist()[first]
        raise InputError(
            f"the {role} at row {column.index[first]}"
            + ("" if column.name is None else f" of column {column.name!r}")
            + f" is {'missing' if pd.isna(value) else repr(value)}"
            + (f" (and {others:,} more)" if others else "")
            + f"; {advice}"
        )


def _numbers(column: pd.Series, role: str) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    _refuse(column, ~np.isfinite(numbers), role, "it must be a finite number")
    return numbers


def checked_rewards(column: pd.Series) -> pd.Series:
    rewards = _numbers(column, "reward")
    sizes, advice = rewards.abs(), "correct it, or give the rewards in another unit"
    too_large = f"that is too large to evaluate (the limit is ±{_REWARD_LIMIT:g}), so {advice}"
    _refuse(rewards, sizes > _REWARD_LIMIT, "reward", too_large)
    if 0 < sizes.max() < 1 / _REWARD_LIMIT:
        raise InputError(
            f"the rewards are too small to evaluate: none is beyond ±{1 / _REWARD_LIMIT:g}; "
            "give them in another unit"
        )
    return rewards


def checked_chances(column: pd.Series, has_choice: np.ndarray, is_of_other: np.ndarray | bool) -> np.ndarray:
    """Where it is the other arm's chance, the rest. A row that had no choice needs none."""
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(object).map({cell: _fraction(cell) for cell in column.unique()})
    given = _numbers(column.mask(column.isna(), 1), "propensity")
    _refuse(given, given > 1, "propensity", "a chance cannot be above 1 (30 percent is 0.3)")
    chances = given.mask(is_of_other & has_choice, 1 - given)
    is_bad = ((chances <= 0) | (chances > 1)) & has_choice
    _refuse(given, is_bad, "propensity", "an arm that was played had a chance above zero")
    return chances.mask(chances <= 0, 1).to_numpy()


def _fraction(cell: Any) -> Any:
    try:
        return float(Fraction(cell))
    except (TypeError, ValueError, ArithmeticError):
        return cell


def as_flags(column: pd.Series) -> pd.Series:
    """1 for yes, 0 for no, and missing for anything else."""
    words = YES_NO | {"1": 1.0, "0": 0.0, "1.0": 1.0, "0.0": 0.0}
    cells = column.astype(object)
    return cells.map({cell: words.get(str(cell).strip().lower(), np.nan) for cell in cells.unique()})


def checked_flags(values: Any, role: str, n_rows: int) -> np.ndarray:
    flags = as_flags(column := checked_column(values, role, n_rows))
    _refuse(column, flags.isna(), role, "it must be 0 or 1, or yes or no")
    return flags.to_numpy() == 1


def checked_control(is_kept: np.ndarray, arm_indices: np.ndarray, actions: pd.Series) -> int | None:
    """The one arm of the rows that were not available, or were held out."""
    if not is_kept.any():
        return None
    control = int(np.bincount(arm_indices[is_kept]).argmax())
    advice = "a row that is not available, or is held out, must have the control, as most such rows do"
    _refuse(actions, is_kept & (arm_indices != control), "action", advice)
    return control


def arm_position(role: str, arm: Any, arms: list[Any]) -> int:
    if arm not in arms:
        raise InputError(f"{role} must be one of the log's arms, {listed(arms)}, not {arm!r}")
    return arms.index(arm)


def as_pandas(table: Any) -> Any:
    return pd.DataFrame(table.to_dict(as_series=False)) if hasattr(table, "to_pandas") else table


def checked_allowed(allowed: Any, arms: list[Any], arm_indices: np.ndarray, actions: pd.Series) -> np.ndarray:
    allowed = as_pandas(allowed)
    if isinstance(allowed, pd.DataFrame):
        place = {str(name): index for index, name in enumerate(allowed.columns)}
        if not (missing := [arm for arm in arms if str(arm) not in place]):
            allowed = allowed.iloc[:, [place[str(arm)] for arm in arms]]
        elif not isinstance(allowed.columns, pd.RangeIndex):
            raise InputError(f"allowed needs one column per arm, and has none for {missing[0]!r}")
    table, shape = np.asarray(allowed), (len(actions), len(arms))
    if table.shape != shape:
        raise InputError(f"allowed must have the shape (rows, arms) = {shape}, not {table.shape}")
    if pd.isna(table).any() or not ((table == 0) | (table == 1)).all():
        raise InputError("allowed must hold only True and False")
    table = table.astype(bool)
    was_offered = table[np.arange(len(table)), arm_indices]
    _refuse(actions, ~was_offered, "action", "it is not among the arms allowed at that row")
    return table


def numbered_arms(actions: pd.Series, arms: Sequence[Any] | None) -> tuple[list[Any], np.ndarray]:
    if arms is None:
        played = actions.drop_duplicates().tolist()
        arms = sorted(played, key=lambda arm: (isinstance(arm, str), arm))
    arms = [arm.item() if isinstance(arm, np.generic) else arm for arm in arms]
    if len(set(map(str, arms))) < len(arms):
        raise InputError(f"the arms must differ, also when written as text: {arms}")
    if not 2 <= len(arms) <= MAX_ARMS:
        raise InputError(
            f"a log needs from 2 to {MAX_ARMS:,} arms, not {len(arms):,}; check the action column, and if "
            "it holds amounts, group them into a few ranges"
        )
    if len(arms) * len(actions) > MAX_ROWS_TIMES_ARMS:
        raise InputError(
            f"{len(actions):,} rows times {len(arms):,} arms is over the limit of {MAX_ROWS_TIMES_ARMS:,}; "
            "evaluate a part of the log"
        )
    indices = pd.Index(arms, dtype=object).get_indexer(actions.astype(object))
    _refuse(actions, indices < 0, "action", "it is not among the arms")
    return arms, indices


def checked_contexts(contexts: Any, n_rows: int) -> pd.DataFrame:
    if contexts is None or getattr(contexts, "width", None) == 0:  # polars then has no rows either
        return pd.DataFrame(index=range(n_rows))
    frame = pd.DataFrame(as_pandas(contexts)).infer_objects().reset_index(drop=True)
    if len(frame) != n_rows:
        raise InputError(f"the log has {n_rows:,} actions but {len(frame):,} rows of contexts")
    return frame


def checked_weights(values: pd.Series, role: str) -> pd.Series:
    weights = _numbers(checked_column(values, role), role)
    _refuse(weights, weights < 0, role, f"a {role} cannot be negative")
    if not weights.any():
        raise InputError(f"every {role} is zero, so there is nothing to evaluate")
    return weights


def checked_trials(values: pd.Series, totals: pd.Series) -> pd.Series:
    trials = checked_weights(values, role := "number of trials")
    _refuse(trials, trials % 1 > 0, role, "it must be a whole number")
    _refuse(trials, (trials == 0) & (totals != 0), role, "a row without trials cannot have earned anything")
    return trials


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
        raise InputError(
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
        raise InputError(f"{rewards.name!r} looks like a rate; give its total over each row's trials")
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
        raise InputError(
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
