"""Kernels that evaluate stored draws. Sums of leaves are exact, so all agree bit for bit."""

from typing import NamedTuple

import numpy as np

from ..data.binning import Binning, bin_of
from ..data.linear_terms import Terms, term_of
from ..data.split_rules import feature_of, goes_right, low_of, width_of
from ..data.tiles import TILE
from ..jit import inlined, kernel, signed
from ..model.tree import MAX_LEAVES
from ..sampler.recording import Draws
from ..simd.intrinsics import STRIP, WORD, WORDS, add_multiple, add_where, load_strip, split_tile, store_strip
from .single_row import DrawBlocks, sum_blocks, walk_trees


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
