"""When arms form a catalogue, and which of them get a forest of their own there."""

from dataclasses import replace

import numpy as np

from ...bart.model.forest import Design
from ..settings import BARTForest
from .encodings import SIZES

POOLED = 0  # the group of all arms that have none of their own
MANY_ARMS = 64  # without features, more than this form a catalogue
ENOUGH_ROWS = 100  # for a group of its own, which costs about as much as a thousand rows do
# With features, an arm also needs this share of the rows or this many, unless arms are few.
_ENOUGH_SHARE, _MANY_ROWS, FEW_ARMS = 1 / 32, 1000, 12
_N_EFFECTS = 9


def is_catalogue(settings: BARTForest, n_arms: int, n_arm_columns: int) -> bool:
    return settings.encoding == "shared" and (n_arm_columns > 0 or n_arms > MANY_ARMS)


def has_own_group(counts: np.ndarray, n_arm_columns: int) -> np.ndarray:
    """From each arm's rows."""
    if not n_arm_columns:
        return counts >= ENOUGH_ROWS
    if len(counts) <= FEW_ARMS:
        return counts > 0
    return counts >= np.clip(_ENOUGH_SHARE * counts.sum(), ENOUGH_ROWS, _MANY_ROWS)


def catalogue_design(settings: BARTForest, n_groups: int, n_arm_columns: int) -> Design:
    return Design(
        settings.prior, settings.n_arm_trees, settings.n_trees, n_groups, (), _N_EFFECTS, n_arm_columns
    )


def catalogue_size_design(settings: BARTForest, n_groups: int, n_arm_columns: int) -> Design:
    return replace(SIZES.design(settings, n_groups), n_effects=1, n_cluster_features=n_arm_columns)
