"""Stored draws laid out again for one row at a time, where a vector holds neighbouring draws.

A block is ``LANES`` successive draws of one group. Within it, a span is a run of draws in which one tree
keeps its splits. A span's values are (leaf, draw), so one load adds the row's leaf to all of its draws.
Reading them is most of the time, so each tree's first leaf is folded into a base.
"""

from typing import NamedTuple

import numpy as np

from ..data.split_rules import feature_of, goes_right
from ..jit import inlined, kernel, signed
from ..sampler.recording import Draws
from ..simd.intrinsics import LANES, add_lanes, count_bits, load_lanes, lowest_bit, store_lanes

# `tree` is a place in Walk; `lanes` has a bit for each of the span's draws; `size` counts its values.
SPAN = np.dtype([("tree", "<u4"), ("lanes", "<u2"), ("size", "<u2")], align=True)
_PADDING = 2 * LANES  # a load may begin before a span's values, and end after them


class Walk(NamedTuple):
    """The distinct trees, largest first: all their first splits, then all their second ones, and so on."""

    rule: np.ndarray  # (split,) uint32
    source: np.ndarray  # (split,) uint8
    n_trees: np.ndarray  # (step,) how many trees have that split


class DrawBlocks(NamedTuple):
    walk: Walk
    spans: np.ndarray  # (span,) SPAN, by block, then group, then tree
    ends: np.ndarray  # (block, group) where its spans end
    base: np.ndarray  # (group, draw) float32, padded to whole blocks
    values: np.ndarray  # (value,) float32: a later leaf less its tree's first


def _walk_of(draws: Draws, last_splits: np.ndarray) -> tuple[Walk, np.ndarray]:
    """The walk of the trees that end at these splits, and each one's place in it, by last split."""
    is_last = np.zeros(len(draws.rule), bool)
    is_last[last_splits] = True
    lasts = np.flatnonzero(is_last)
    lasts = lasts[np.argsort(~draws.leaf[lasts], kind="stable")]
    place = np.zeros(len(draws.rule), np.uint32)
    place[lasts] = np.arange(len(lasts))
    sizes = draws.leaf[lasts]
    step, tree = np.nonzero(np.arange(max(sizes[0], 1))[:, None] < sizes)
    splits = lasts[tree] - sizes[tree] + 1 + step
    return Walk(draws.rule[splits], draws.source[splits], np.bincount(step, minlength=1)), place


def draw_blocks(draws: Draws, n_own: int) -> DrawBlocks:
    (n_groups, n_draws), n_trees = draws.noise.shape, draws.last_split.shape[1]
    starts = np.ones((n_draws, n_trees), bool)
    starts[1:] = draws.last_split[1:] != draws.last_split[:-1]
    starts[::LANES] = True
    starts &= draws.leaf[draws.last_split] > 0
    walk, place = _walk_of(draws, np.append(draws.last_split[starts], 0))
    n_blocks, n_shared = -(-n_draws // LANES), n_trees - n_groups * n_own
    n_spans = np.count_nonzero(starts) + (n_groups - 1) * np.count_nonzero(starts[:, n_groups * n_own :])
    blocks = DrawBlocks(
        walk,
        np.empty(n_spans, SPAN),
        np.empty((n_blocks, n_groups), np.int64),
        np.zeros((n_groups, n_blocks * LANES), np.float32),
        np.zeros(len(draws.values) - n_draws * n_groups * (n_own + n_shared) + 2 * _PADDING, np.float32),
    )
    _fill_blocks(draws, n_own, place, np.empty((LANES, n_trees), np.int64), blocks)
    return blocks


@inlined
def _locate_trees(draws: Draws, n_own: int, first_draw: int, first_value: np.ndarray) -> None:
    n_groups, n_draws = draws.noise.shape
    for draw in range(first_draw, min(first_draw + LANES, n_draws)):
        position = draws.first_value[draw]
        for tree, last in enumerate(draws.last_split[draw]):
            first_value[draw - first_draw, tree] = position
            position += (signed(draws.leaf[last]) + 1) * (1 if tree < n_groups * n_own else n_groups)


@kernel
def _fill_blocks(
    draws: Draws, n_own: int, place: np.ndarray, first_value: np.ndarray, blocks: DrawBlocks
) -> None:
    """``first_value`` is (lane, tree) scratch."""
    n_groups, n_draws = draws.noise.shape
    n_shared = draws.last_split.shape[1] - n_groups * n_own
    n_spans, position = 0, _PADDING
    for block in range(len(blocks.ends)):
        first_draw = block * LANES
        lasts, n_lanes = draws.last_split[first_draw:], min(LANES, n_draws - first_draw)
        _locate_trees(draws, n_own, first_draw, first_value)
        for group in range(n_groups):
            for number in range(n_own + n_shared):
                tree = number + (group if number < n_own else n_groups - 1) * n_own
                offset, stride = (0, 1) if number < n_own else (group, n_groups)
                end = 0
                while end < n_lanes:
                    start, last = end, lasts[end, tree]
                    while end < n_lanes and lasts[end, tree] == last:
                        blocks.base[group, first_draw + end] += draws.values[first_value[end, tree] + offset]
                        end += 1
                    if not draws.leaf[last]:
                        continue
                    span = blocks.spans[n_spans]
                    span.tree, span.lanes = place[last], (1 << end) - (1 << start)
                    span.size = draws.leaf[last] * (end - start)
                    n_spans += 1
                    for leaf in range(1, signed(draws.leaf[last]) + 1):
                        for lane in range(start, end):
                            at = first_value[lane, tree] + offset
                            blocks.values[position] = draws.values[at + leaf * stride] - draws.values[at]
                            position += 1
            blocks.ends[block, group] = n_spans


@inlined
def walk_trees(walk: Walk, bins: np.ndarray, tested: np.ndarray, reached: np.ndarray) -> None:
    """Find the row's leaf in each tree. Going tree by tree would mispredict a branch at every split."""
    first = 0
    for tree in range(walk.n_trees[0]):
        reached[tree] = 0
    for step, n_trees in enumerate(walk.n_trees):
        rule, source, new_leaf = walk.rule[first:], walk.source[first:], np.uint8(step + 1)
        for tree in range(n_trees):  # apart, so that the next loop becomes vector code
            tested[tree] = bins[feature_of(rule[tree])]
        for tree in range(n_trees):
            leaf = reached[tree]
            reached[tree] = (
                new_leaf if (leaf == source[tree]) & goes_right(rule[tree], tested[tree]) else leaf
            )
        first += n_trees


@inlined
def sum_blocks(blocks: DrawBlocks, reached: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out``, which is shaped like the base, given the leaf reached in each tree."""
    first, position = np.uint64(0), _PADDING
    for block in range(len(blocks.ends)):
        for group in range(len(out)):
            sums, end = load_lanes(blocks.base[group], block * LANES), np.uint64(blocks.ends[block, group])
            for number in range(first, end):
                span = blocks.spans[number]
                leaf = signed(reached[span.tree])
                at = position - lowest_bit(span.lanes) + (leaf - 1) * count_bits(span.lanes)
                lanes = np.uint16(span.lanes & (-leaf >> 8))  # none for the first leaf, without a branch
                sums = add_lanes(sums, blocks.values, at, lanes)
                position += span.size
            store_lanes(out[group], block * LANES, sums)
            first = end
