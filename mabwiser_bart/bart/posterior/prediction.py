"""Kernels that evaluate stored draws, by tile or by single row. Sums of leaves are exact, so all agree."""

from typing import NamedTuple

import numpy as np

from ..data.binning import Binning, bin_of, feature_of, goes_right, low_of, width_of
from ..data.linear_terms import Terms, term_of
from ..data.rows import TILE
from ..jit import inlined, kernel, signed
from ..model.tree import MAX_LEAVES
from ..sampler.recording import Draws
from ..simd.intrinsics import (
    LANES,
    STRIP,
    WORD,
    WORDS,
    add_lanes,
    add_multiple,
    add_where,
    count_bits,
    load_lanes,
    load_strip,
    lowest_bit,
    split_tile,
    store_lanes,
    store_strip,
)

# `tree` is a place in Walk; `lanes` has a bit for each of the span's draws; `size` counts its values.
SPAN = np.dtype([("tree", "<u4"), ("lanes", "<u2"), ("size", "<u2")], align=True)


# Stored draws laid out again for one row at a time, where a vector holds neighbouring draws. A block is
# ``LANES`` successive draws of one group. Within it, a span is a run of draws in which one tree keeps its
# splits. A span's values are (leaf, draw), so one load adds the row's leaf to all of its draws. Reading them
# is most of the time, so each tree's first leaf is folded into a base.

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


class Predictor(NamedTuple):
    draws: Draws
    binning: Binning
    terms: Terms
    n_own: int  # trees in each group's own forest


@inlined
def _bin_row(binning: Binning, context: np.ndarray, bins: np.ndarray) -> None:
    for feature in range(len(bins)):
        bins[feature] = bin_of(binning, feature, context[feature])


@inlined
def _walk_tree(draws: Draws, last: int, bins: np.ndarray) -> int:
    leaf = np.uint8(0)
    for split in range(signed(last) - signed(draws.leaf[last]) + 1, signed(last) + 1):
        rule = draws.rule[split]
        moves = (leaf == draws.source[split]) & goes_right(rule, bins[feature_of(rule)])
        leaf = max(leaf, np.uint8(draws.leaf[split] * moves))
    return signed(leaf)


@kernel
def one_draw_per_row(
    predictor: Predictor, contexts: np.ndarray, draw_of_row: np.ndarray, bins: np.ndarray, out: np.ndarray
) -> None:
    """Evaluate draw ``draw_of_row[row]`` at each row, into the zeroed (row, group) ``out``."""
    draws, n_own, n_groups = predictor.draws, predictor.n_own, out.shape[1]
    for row in range(len(contexts)):
        draw = draw_of_row[row]
        _bin_row(predictor.binning, contexts[row], bins)
        position = draws.first_value[draw]
        for tree, last in enumerate(draws.last_split[draw]):
            first, width = (tree // n_own, 1) if tree < n_groups * n_own else (0, n_groups)
            at = position + _walk_tree(draws, last, bins) * width
            for group in range(width):
                out[row, first + group] += draws.values[at + group]
            position += (signed(draws.leaf[last]) + 1) * width
        for term in range(len(draws.coefficients)):
            value = term_of(predictor.terms, term, contexts[row])
            for group in range(n_groups):
                out[row, group] += value * draws.coefficients[term, group, draw]


@kernel
def all_draws_by_row(
    predictor: Predictor,
    blocks: DrawBlocks,
    contexts: np.ndarray,
    bins: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate every draw into the (row, group, draw) ``out``, whose draws are padded to whole blocks."""
    draws = predictor.draws
    n_groups, n_draws = draws.noise.shape
    for row in range(len(contexts)):
        _bin_row(predictor.binning, contexts[row], bins)
        walk_trees(blocks.walk, bins, work[0], work[1])
        sum_blocks(blocks, work[1], out[row])
        for term in range(len(draws.coefficients)):
            value = term_of(predictor.terms, term, contexts[row])
            for group in range(n_groups):
                sums, coefficients = out[row, group], draws.coefficients[term, group]
                for draw in range(n_draws):
                    sums[draw] += value * coefficients[draw]


@inlined
def _sort_tile(draws: Draws, last: int, bins: np.ndarray, first_row: int, masks: np.ndarray) -> None:
    """Send a tile of rows down a stored tree; ``masks`` is (leaf, word)."""
    for word in range(WORDS):
        masks[0, word] = -1
    for split in range(signed(last) - signed(draws.leaf[last]) + 1, signed(last) + 1):
        rule, source = draws.rule[split], draws.source[split] * WORDS
        words = source, source, draws.leaf[split] * WORDS
        split_tile(masks, words, bins[feature_of(rule)], first_row, low_of(rule), width_of(rule))


@kernel
def all_draws_by_tile(
    predictor: Predictor, bins: np.ndarray, terms: np.ndarray, masks: np.ndarray, out: np.ndarray
) -> None:
    """Evaluate every draw into the zeroed (group, draw, row) ``out``, for whole tiles of rows.

    ``masks`` is (tree, leaf, word) scratch, redone only for the trees that changed since the last draw.
    """
    draws, n_own = predictor.draws, predictor.n_own
    n_groups, n_draws, n_rows = out.shape
    n_trees = draws.last_split.shape[1]
    for first_row in range(0, n_rows, TILE):
        for draw in range(n_draws):
            last_split = draws.last_split[draw]
            shared_position = position = draws.first_value[draw]
            for tree in range(n_trees):
                if draw == 0 or last_split[tree] != draws.last_split[draw - 1, tree]:
                    _sort_tile(draws, last_split[tree], bins, first_row, masks[tree])
                shared_position += (signed(draws.leaf[last_split[tree]]) + 1) * (tree < n_groups * n_own)
            for group in range(n_groups):
                first_own = position
                for row in range(first_row, first_row + TILE, STRIP):
                    sums, word, position = load_strip(out[group, draw], row), row % TILE // WORD, first_own
                    for tree in range(group * n_own, (group + 1) * n_own):
                        for leaf in range(signed(draws.leaf[last_split[tree]]) + 1):
                            place = (tree * MAX_LEAVES + leaf) * WORDS + word
                            sums = add_where(sums, masks, place, draws.values[position])
                            position += 1
                    at = shared_position + group
                    for tree in range(n_groups * n_own, n_trees):
                        for leaf in range(signed(draws.leaf[last_split[tree]]) + 1):
                            place = (tree * MAX_LEAVES + leaf) * WORDS + word
                            sums = add_where(sums, masks, place, draws.values[at])
                            at += n_groups
                    for term in range(len(terms)):
                        sums = add_multiple(
                            sums, load_strip(terms[term], row), draws.coefficients[term, group, draw]
                        )
                    store_strip(out[group, draw], row, sums)
