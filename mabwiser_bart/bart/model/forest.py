"""The parts of the sum, and its forests.

Rows belong to groups (a bandit's arms). Each group may have a forest of its own, and all groups may share
one more, whose leaves hold one value per group. Plain BART is one group with its own forest. The first
group may consist of clusters (a catalogue's small arms), which differ by features and by random effects.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.levels import Factor
from ..jit import pasted, signed
from .prior import Prior

MAX_TREES = 1000  # of each kind; slots are numbered in 16 bits

# Each part has its own prior covariance. The linear ones come last.
OWN, SHARED, SLOPE, INTERCEPT = range(4)
N_PARTS = 4


@dataclass(frozen=True)
class Design:
    """The sum's parts."""

    prior: Prior
    n_own: int  # trees in each group's own forest
    n_shared: int = 0
    n_groups: int = 1
    alike: tuple[int, ...] = ()  # parts in which the prior has real mass on the groups' not differing
    n_effects: int = 0  # random effects per cluster
    n_cluster_features: int = 0  # the last features, which describe clusters; only shared trees split on them
    factors: tuple[Factor, ...] = ()
    unsplit: tuple[int, ...] = ()  # features that neither the trees nor the linear part use
    hides_values: bool = False  # the fitted model holds no row's own number

    @property
    def is_hierarchical(self) -> bool:
        """Whether the parts' variances are learned. Plain BART has fixed ones."""
        return bool(self.n_shared or self.prior.linear)


FOREST = np.dtype(
    [
        ("part", "<u4"),
        ("first_group", "<u4"),
        ("end_group", "<u4"),
        ("first_tree", "<u4"),
        ("end_tree", "<u4"),
        ("n_usable", "<u4"),  # it splits on so many of Rules.usable, from the first
        ("n_free", "<u4"),  # height of its stack in Leaves.free
        ("n_splits", "<u4"),  # length of its list in SplitCounts.features
        ("n_shifts", "<u4"),  # length of its queue in Residual.shift_slot
    ],
    align=True,
)


class Forest(NamedTuple):
    """A forest as steps see it. Its groups go by value, so that no store makes a loop read them again."""

    number: int
    part: int
    first_group: int
    end_group: int
    stored: Any  # its record of the type FOREST


@pasted
def forest_at(forests: np.ndarray, number: int, is_own: bool) -> Forest:
    """Where ``is_own`` is true at compilation, every loop over the forest's groups disappears."""
    stored = forests[number]
    part, first, end = signed(stored.part), signed(stored.first_group), signed(stored.end_group)
    return Forest(
        signed(np.uint32(number)), OWN if is_own else part, first, first + 1 if is_own else end, stored
    )
