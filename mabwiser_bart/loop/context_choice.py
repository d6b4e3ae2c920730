"""Which columns of its first log a model takes for the context."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.loop.results import LogFile, Results
from mabwiser_bart.ope.context_columns import honest_columns
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.reading.cells import loose_spelling, plain
from mabwiser_bart.tables.table import Table

LATER = "seems written after the decision"  # models' files hold this reason
_PROPENSITY = re.compile(r"(input)?(probability|prob|propensity|propensityscore|pscore|chance)\d*")


def choose_context(
    table: Table, log: LogFile, results: Results, ids: Sequence[str], features: FeaturesFile | None
) -> pd.DataFrame:
    """The columns that the user named, or else those that `evaluate` would pick."""
    taken = [*map(table.find, (*log.roles, *ids)), *leave_out_details(table)]
    of_logger = {} if log.context else _columns_of_the_logger(table, taken, results.arms)
    for name, reason in of_logger.items():
        table.leave_out(name, reason)
        warnings.warn(f"column {name!r} is left out as {reason}; if not, name it in --context", stacklevel=1)
    of_arm = features.leave_out_copies(log.context) if features else []
    contexts = table.features(log.context, without=[*taken, *of_logger, *of_arm])
    # A column that the logger chose by must stay, or its effect would be taken for the arm's.
    honest = honest_columns(
        contexts,
        pd.factorize(results.arms)[0],
        results.rewards,
        were_named=bool(log.context),
        keep_causes=True,
    )
    for name in contexts.columns.difference(honest, sort=False):
        table.leave_out(name, LATER)
    for name in pd.Index(table.names).difference(list(table.readings), sort=False):
        table.leave_out(name, "not in --context")
    return contexts[honest]


def is_propensity_name(name: str) -> bool:
    return bool(_PROPENSITY.fullmatch(loose_spelling(name)))


def _columns_of_the_logger(table: Table, taken: Sequence[str], arms: np.ndarray) -> dict[str, str]:
    """Those that `evaluate` is told of by --propensity and --allowed. No later table has them beforehand."""
    found, top = {}, table.as_typed().head(1000)
    for position, name in enumerate(table.names):
        offers = [[arm.strip() for arm in cell.split("|")] for cell in top.iloc[:, position]]
        if name in taken:
            continue
        if is_propensity_name(name):
            found[name] = "the arm's chance"
        elif max(map(len, offers)) > 1 and all(
            plain(str(arm)) in map(plain, row) for arm, row in zip(arms, offers, strict=False)
        ):
            found[name] = "the arms on offer"
    return found
