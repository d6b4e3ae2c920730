"""The residual, and the pass over it that takes most of the sampler's time.

Changes of leaf values wait in a queue, so that one pass applies a tree's changes and sums the next
tree's leaves. A tree's largest leaf needs no pass: its change goes into a scalar offset, and its sum
is what the other leaves leave of the total.
"""

from typing import NamedTuple

import numpy as np

from ..data.row_order import ORDERED_FROM
from ..data.rows import Rows
from ..data.tiles import TILE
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
    store_strip,
    take_tally,
    tally_products,
    tally_where,
    weighted,
)
from .partition import BLOCK, Leaves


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
