"""The parts of the sum, and its forests.

Rows belong to groups (a bandit's arms). Each group may have a forest of its own, and all groups may share
one more, whose leaves hold one value per group. Plain BART is one group with its own forest. The first
group may consist of clusters (a catalogue's small arms), which differ by features and by random effects.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..data.levels import Factor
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

    @property
    def is_hierarchical(self) -> bool:
        """Whether the parts' variances are learned. Plain BART has fixed ones."""
        return bool(self.n_shared or self.prior.linear)


class Forest(Protocol):
    """A record of the type FOREST, as kernels see it."""

    part: int
    first_group: int
    end_group: int
    first_tree: int
    end_tree: int
    n_usable: int  # it splits on so many of Rules.usable, from the first
    n_free: int  # height of its stack in Leaves.free
    n_splits: int  # length of its list in SplitCounts.features
    n_shifts: int  # length of its queue in Residual.shift_slot


FOREST = np.dtype([(name, "<u4") for name in Forest.__annotations__], align=True)
