"""Each leaf's rows as a bit mask, and the passes over the residual that take most of the sampler's time."""

from typing import NamedTuple

import numpy as np

from ..data.binning import feature_of, low_of, width_of
from ..data.rows import ORDERED_FROM, TILE, Rows
from ..jit import called, inlined, signed
from ..model.forest import Forest
from .intrinsics import (
    LANES,
    STRIP,
    WORD,
    WORDS,
    add_where,
    has_rows,
    load_strip,
    load_tile,
    lowest_bit,
    merge_tile,
    split_tile,
    store_strip,
    take_tally,
    tally_products,
    tally_where,
    weighted,
)

# float32 sums move into float64 after this many tiles, which keeps rounding small at millions of rows.
BLOCK = 32


class Leaves(NamedTuple):
    """A pool of slots, one per leaf. Groups' own forests use the same slots, each in its own columns."""

    mask: np.ndarray  # (slot, word) the leaf's rows
    size: np.ndarray  # (slot, forest's first group) rows in all of the forest's groups
    n_rows: np.ndarray  # (slot, group)
    weight: np.ndarray  # (slot, group) of those rows; the same array if they have no weights
    total: np.ndarray  # (slot, group) weighted sum of the stored residual
    value: np.ndarray  # (slot, group)
    common: np.ndarray  # (slot,) the common factor in a shared leaf's values
    evidence: np.ndarray  # (slot,) during a tree's turn: its log marginal likelihood
    earlier: np.ndarray  # (slot,) during a tree's turn: the value that an own leaf had
    lanes: np.ndarray  # (2 * LANES,) float32 running sums
    free: np.ndarray  # (forest, slot) stacks of unused slots


@inlined
def split_rows(
    rows: Rows,
    leaves: Leaves,
    forest: Forest,
    rule: int,
    slots: tuple[int, int, int],
    weights: np.ndarray | None,
    residual: np.ndarray | None,
) -> bool:
    """Divide the first slot between the other two (the left one may be itself); say if both have rows.

    ``weights`` are those of ``rows``. Given the stored residual, its total is divided in the same pass.
    """
    source, left, right = slots
    column = rows.bins[feature_of(rule)]
    low, width = low_of(rule), width_of(rule)
    n_words = leaves.mask.shape[1]
    left_size = right_size = 0.0
    for group in range(forest.first_group, forest.end_group):
        n_left, weight, total = 0, 0.0, 0.0
        end = signed(rows.first_tile[group + 1])
        for block in range(signed(rows.first_tile[group]), end, BLOCK):
            for tile in range(block, min(block + BLOCK, end)):
                word, row = tile * WORDS, tile * TILE
                words = source * n_words + word, left * n_words + word, right * n_words + word
                if not has_rows(leaves.mask, words[0]):  # as is common on ordered rows; both sides get none
                    merge_tile(leaves.mask, (words[0], words[0], words[1]))
                    merge_tile(leaves.mask, (words[0], words[0], words[2]))
                    continue
                n_in_tile = split_tile(leaves.mask, words, column, row, low, width)
                n_left += n_in_tile
                if not n_in_tile:
                    continue
                if weights is not None:
                    tally_where(leaves.lanes, LANES, load_tile(weights, row), leaves.mask, words[1])
                if residual is not None:
                    values = weighted(load_tile(residual, row), weights, row)
                    tally_where(leaves.lanes, 0, values, leaves.mask, words[1])
            if weights is not None:
                weight += take_tally(leaves.lanes, LANES)
            if residual is not None:
                total += take_tally(leaves.lanes, 0)
        n_right = leaves.n_rows[source, group] - n_left
        leaves.n_rows[left, group], leaves.n_rows[right, group] = n_left, n_right
        left_size += n_left
        right_size += n_right
        if weights is not None:
            whole = leaves.weight[source, group]
            weight = min(weight, whole) if n_right else whole
            leaves.weight[left, group], leaves.weight[right, group] = weight, whole - weight
        if residual is not None:
            whole = leaves.total[source, group]
            total = total if n_right else whole
            leaves.total[left, group], leaves.total[right, group] = total, whole - total
    leaves.size[left, forest.first_group], leaves.size[right, forest.first_group] = left_size, right_size
    return left_size > 0 and right_size > 0


@inlined
def merge_rows(rows: Rows, leaves: Leaves, forest: Forest, first: int, second: int, target: int) -> None:
    """Put the rows of two slots, and their sums, in ``target``, which may be ``first``."""
    n_words = leaves.mask.shape[1]
    for tile in range(rows.first_tile[forest.first_group], rows.first_tile[forest.end_group]):
        word = tile * WORDS
        merge_tile(leaves.mask, (first * n_words + word, second * n_words + word, target * n_words + word))
    for group in range(forest.first_group, forest.end_group):
        n_rows = leaves.n_rows[first, group] + leaves.n_rows[second, group]
        leaves.weight[target, group] = leaves.weight[first, group] + leaves.weight[second, group]
        leaves.n_rows[target, group] = n_rows
        leaves.total[target, group] = leaves.total[first, group] + leaves.total[second, group]
    head = forest.first_group
    leaves.size[target, head] = leaves.size[first, head] + leaves.size[second, head]


# The residual, and the pass over it that takes most of the sampler's time. Changes of leaf values wait in a
# queue, so that one pass applies a tree's changes and sums the next tree's leaves. A tree's largest leaf
# needs no pass: its change goes into a scalar offset, and its sum is what the other leaves leave of the
# total.


class Residual(NamedTuple):
    """Target minus fit is ``stored + offset`` once the queued shifts are applied. Sums are weighted."""

    stored: np.ndarray  # (row,) float32
    offset: np.ndarray  # (group,)
    next_offset: np.ndarray  # (group,) what joins `offset` once all of a tree's leaves are drawn
    total: np.ndarray  # (group,) sum of `stored`, queued shifts included
    squares: np.ndarray  # (group,) sum of squares, as of the last `flush_shifts`
    shift_slot: np.ndarray  # (shift,) whose rows move
    shift_amount: np.ndarray  # (group, shift) float32
    tally_slot: np.ndarray  # (tally,) whose rows the next pass sums
    lanes: np.ndarray  # (tally * LANES,) float32 running sums
    component: np.ndarray  # (row,) float32 scratch: the part of the fit that is being stretched


@inlined
def queue_shift(residual: Residual, leaves: Leaves, position: int, slot: int, group: int, by: float) -> None:
    residual.shift_slot[position] = slot
    residual.shift_amount[group, position] = by
    residual.total[group] += leaves.weight[slot, group] * np.float32(by)


@inlined
def _slots_in_tile(masks: np.ndarray, tile: int, slots: np.ndarray, n_slots: int, skips: bool) -> int:
    """A bit for each of the first slots; with ``skips``, only for those that have rows in the tile."""
    found = 0 if skips else (1 << n_slots) - 1
    for at in range(n_slots if skips else 0):
        found |= has_rows(masks, slots[at] * masks.shape[1] + tile * WORDS) << at
    return found


@inlined
def shift_tile(
    target: np.ndarray, tile: int, masks: np.ndarray, slots: np.ndarray, amounts: np.ndarray, skips: bool
) -> None:
    """Add each amount to the tile's rows in its slot."""
    n_words, shifts = masks.shape[1], _slots_in_tile(masks, tile, slots, len(amounts), skips)
    for strip in range(TILE // STRIP if shifts else 0):
        row, waiting = tile * TILE + strip * STRIP, shifts
        values = load_strip(target, row)
        while waiting:
            shift = lowest_bit(waiting)
            word = slots[shift] * n_words + tile * WORDS + strip * (STRIP // WORD)
            values = add_where(values, masks, word, amounts[shift])
            waiting &= waiting - 1
        store_strip(target, row, values)


@inlined
def _pass_over(
    rows: Rows,
    residual: Residual,
    masks: np.ndarray,
    tiles: range,
    amounts: np.ndarray,
    n_tallies: int,
    skips: bool,
) -> None:
    n_words = masks.shape[1]
    for tile in tiles:
        tallies = _slots_in_tile(masks, tile, residual.tally_slot, n_tallies, skips)
        shift_tile(residual.stored, tile, masks, residual.shift_slot, amounts, skips)
        while tallies:
            tally = lowest_bit(tallies)
            word = residual.tally_slot[tally] * n_words + tile * WORDS
            values = weighted(load_tile(residual.stored, tile * TILE), rows.weights, tile * TILE)
            tally_where(residual.lanes, tally * LANES, values, masks, word)
            tallies &= tallies - 1


@called
def shift_and_tally(rows: Rows, residual: Residual, leaves: Leaves, forest: Forest, n_tallies: int) -> None:
    """Apply the queued shifts, and sum the stored residual over the first ``n_tallies`` tally slots."""
    for group in range(forest.first_group, forest.end_group):
        amounts = residual.shift_amount[group, : forest.stored.n_shifts]
        first, end = signed(rows.first_tile[group]), signed(rows.first_tile[group + 1])
        block = first
        while block == first or block < end:
            tiles = range(block, min(block + BLOCK, end))
            skips = rows.n_rows[group] >= ORDERED_FROM  # on unordered rows, empty tiles are too rare to pay
            _pass_over(rows, residual, leaves.mask, tiles, amounts, n_tallies, skips)
            for tally in range(n_tallies):
                slot = residual.tally_slot[tally]
                earlier = 0.0 if block == first else leaves.total[slot, group]
                leaves.total[slot, group] = earlier + take_tally(residual.lanes, tally * LANES)
            block += BLOCK
    forest.stored.n_shifts = 0


@called
def flush_shifts(rows: Rows, residual: Residual) -> None:
    """Fold the offsets in, and measure each group's total and squares afresh. No shift may be queued."""
    for group in range(len(rows.n_rows)):
        total = squares = 0.0
        for tile in range(rows.first_tile[group], rows.first_tile[group + 1]):
            for row in range(tile * TILE, (tile + 1) * TILE, STRIP):
                strip = load_strip(residual.stored, row)
                store_strip(
                    residual.stored, row, add_where(strip, rows.present, row // WORD, residual.offset[group])
                )
            values = load_tile(residual.stored, tile * TILE)
            products = weighted(values, rows.weights, tile * TILE)
            tally_where(residual.lanes, 0, products, rows.present, tile * WORDS)
            tally_products(residual.lanes, LANES, products, values)
            total += take_tally(residual.lanes, 0)
            squares += take_tally(residual.lanes, LANES)
        residual.offset[group], residual.total[group], residual.squares[group] = 0.0, total, squares
