"""The arrays that a chain's kernels work on.

Rows are sorted into groups (a bandit's arms), and each group is padded to whole tiles. Each group may
have a forest of its own, and all groups may share one more, whose leaves hold a value a group.
Plain BART is one group with its own forest.
"""

from typing import NamedTuple

import numpy as np

from .rules import Rules

# The parts of the sum; each has its own prior covariance. The linear ones come last.
OWN, SHARED, SLOPE, INTERCEPT = range(4)
N_PARTS = 4

FOREST = np.dtype(
    [
        ("part", "<u4"),
        ("first_group", "<u4"),
        ("end_group", "<u4"),
        ("first_tree", "<u4"),
        ("end_tree", "<u4"),
        ("n_free", "<u4"),  # height of its stack in Leaves.free
        ("n_splits", "<u4"),  # length of its list in Urn.features
        ("n_shifts", "<u4"),  # length of its queue in Residual.shift_slot
    ],
    align=True,
)


class Rows(NamedTuple):
    """The training data, which chains only read."""

    bins: np.ndarray  # (feature, row) uint8
    terms: np.ndarray  # (term, row) float32 columns of the linear part; the first is the intercept
    term_squares: np.ndarray  # (term, group)
    target: np.ndarray  # (row,) float32, standardised
    present: np.ndarray  # (word,) bits of the rows that are not padding
    first_tile: np.ndarray  # (group + 1,)
    n_rows: np.ndarray  # (group,)


class Trees(NamedTuple):
    nodes: np.ndarray  # (tree, MAX_LEAVES) NODE
    n_leaves: np.ndarray  # (tree,)
    stored_at: np.ndarray  # (tree,) its last node in the stored draws, or -1 if it has changed since
    draft: np.ndarray  # (MAX_LEAVES,) NODE, the proposed tree
    split_chance: np.ndarray  # (depth,) the depth prior
    may_be_empty: bool  # whether the prior allows a leaf with no rows
    move_counts: np.ndarray  # (forest, move, 2) proposed and accepted


class Leaves(NamedTuple):
    """A pool of slots, one a leaf. Groups' own forests use the same slots, each in its own columns."""

    mask: np.ndarray  # (slot, word) the leaf's rows
    size: np.ndarray  # (slot, forest's first group) rows in all of the forest's groups
    n_rows: np.ndarray  # (slot, group)
    total: np.ndarray  # (slot, group) sum of the stored residual
    value: np.ndarray  # (slot, group)
    free: np.ndarray  # (forest, slot) stacks of unused slots


class Residual(NamedTuple):
    """Target minus fit is ``stored + offset`` once the queued shifts are applied."""

    stored: np.ndarray  # (row,) float32
    offset: np.ndarray  # (group,)
    next_offset: np.ndarray  # (group,) what joins `offset` once all of a tree's leaves are drawn
    total: np.ndarray  # (group,) sum of `stored`, queued shifts included
    squares: np.ndarray  # (group,) sum of squares, as of the last `settle`
    shift_slot: np.ndarray  # (shift,) whose rows move
    shift_amount: np.ndarray  # (group, shift) float32
    tally_slot: np.ndarray  # (tally,) whose rows the next pass sums
    lanes: np.ndarray  # (tally * LANES,) float32 running sums
    slopes_fit: np.ndarray  # (row,) float32 scratch: the linear part without its intercept


class Urn(NamedTuple):
    """The features of each forest's splits."""

    features: np.ndarray  # (forest, split)
    uses: np.ndarray  # (forest, feature)


class Covariance(NamedTuple):
    """A leaf's or a coefficient's value in group g is ``loading[g] * common + own[g]``."""

    variance: np.ndarray  # (part, group + 2): of each `own`, then of `common`, then of the loadings
    loading: np.ndarray  # (part, group)
    typical: np.ndarray  # (part, 3) the level around which those three kinds of variance lie
    expected: np.ndarray  # (part, 3) prior mean of `typical`; 0 where the variances are fixed
    n_values: np.ndarray  # (part, group) these three sum over the values drawn in this sweep
    squares: np.ndarray  # (part, group + 1): of the values, then of `common`
    products: np.ndarray  # (part, group) value times `common`
    weight: np.ndarray  # (group,) the likelihood of one vector v is exp(sum(pull * v - weight * v**2 / 2))
    pull: np.ndarray  # (group,)
    drawn: np.ndarray  # (group,) the vector last drawn


class Noise(NamedTuple):
    precision: np.ndarray  # (group,) 1 / variance
    prior_squares: np.ndarray  # (group,) degrees of freedom times the prior's scale; 0 fixes the noise


class State(NamedTuple):
    rows: Rows
    rules: Rules
    forests: np.ndarray  # (forest,) FOREST: the groups' own, then the shared one
    trees: Trees
    leaves: Leaves
    residual: Residual
    urn: Urn
    covariance: Covariance
    noise: Noise
    coefficients: np.ndarray  # (term, group)
    rng: np.ndarray
