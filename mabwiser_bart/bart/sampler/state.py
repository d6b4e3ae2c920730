"""The arrays that a chain's kernels work on."""

from typing import NamedTuple

import numpy as np

from ..data.binning import Rules
from ..data.rows import Rows
from ..model.leaf_prior import Covariance
from ..model.likelihood import Noise
from ..model.split_prior import SplitCounts
from ..simd.residual import Leaves, Residual


class Trees(NamedTuple):
    nodes: np.ndarray  # (tree, MAX_LEAVES) NODE
    n_leaves: np.ndarray  # (tree,)
    stored_at: np.ndarray  # (tree,) its last node in the stored draws, or -1 if it has changed since
    draft: np.ndarray  # (MAX_LEAVES,) NODE, the proposed tree
    split_chance: np.ndarray  # (depth,) the depth prior
    may_be_empty: bool  # whether the prior allows a leaf with no rows
    move_counts: np.ndarray  # (forest, move, 2) proposed and accepted


class TermBlock(NamedTuple):
    """(group, term of the block) scratch."""

    sums: np.ndarray  # of the term times the residual
    of_residual: np.ndarray  # float32 multiples of the term that are to be added
    of_component: np.ndarray


class State(NamedTuple):
    rows: Rows
    rules: Rules
    forests: np.ndarray  # (forest,) FOREST: the groups' own, then the shared one
    trees: Trees
    leaves: Leaves
    residual: Residual
    split_counts: SplitCounts
    covariance: Covariance
    noise: Noise
    coefficients: np.ndarray  # (term, group)
    common_coefficients: np.ndarray  # (term,) their common factors
    term_block: TermBlock
    rng: np.ndarray
