"""Warnings of new rows from which the model can learn less than it seems."""

import warnings

import numpy as np
import pandas as pd

from ..bart.data.binning import MAX_BINS
from ..contexts.schema import Schema
from .learning.history import Batch
from .learning.point_masses import ENOUGH_TO_STAY

_FEWEST_ROWS = 20  # of a period in one call; with fewer, the rest may be yet to come


def warn_of_silent_periods(column: int, stored: Batch, added: Batch) -> None:
    """Arms are compared within periods, so a period needs two of them, and both kinds of result."""
    if len(added.arms) < _FEWEST_ROWS:
        return
    periods, counts = np.unique(added.contexts[:, column], return_counts=True)
    rows = pd.DataFrame({"period": stored.contexts[:, column], "arm": stored.arms, "reward": stored.rewards})
    are_times = 2 * len(periods) > len(added.arms)  # that nobody rounded
    if not (is_new := rows["period"].isin(periods[(counts >= _FEWEST_ROWS) | are_times]).to_numpy()).any():
        return
    shares = rows["reward"].value_counts(normalize=True)
    failure = 0 if 0 in shares.index else shares.index[0]
    found = rows[is_new].assign(has_failed=lambda new: new["reward"] == failure).groupby("period")
    if rows["period"].nunique() == 1:
        return
    if n_periods := int((found["arm"].nunique() == 1).sum()):
        advice = "round times to the day or week" if are_times else "keep some rows on another arm"
        _warn(n_periods, "only one arm", advice)
    expected = found.size() * shares[failure] * (shares[failure] >= ENOUGH_TO_STAY)
    if n_periods := int((~found["has_failed"].any() & (expected >= _FEWEST_ROWS * ENOUGH_TO_STAY)).sum()):
        _warn(n_periods, "only successes", "give late results their decisions' ids, or their periods")


def _warn(n_periods: int, content: str, advice: str) -> None:
    which = "a period holds" if n_periods == 1 else f"{n_periods:,} periods hold"
    warnings.warn(
        f"{which} {content}, which tells nothing about how the arms compare; {advice}", stacklevel=2
    )


def crowded_columns(schema: Schema) -> set[int]:
    """Those with more categories than the trees can use."""
    crowded = {column for column, levels in enumerate(schema.levels) if len(levels) > MAX_BINS}
    return crowded - {schema.user, schema.period}


def warn_of_crowded_columns(schema: Schema, columns: set[int]) -> None:
    for column in sorted(columns):
        warnings.warn(
            f"column {schema.labels[column]!r} has {len(schema.levels[column]):,} categories, and the trees "
            f"tell only the {MAX_BINS} commonest apart; if it names people, declare it as user= (--user on "
            "the command line)",
            stacklevel=2,
        )
