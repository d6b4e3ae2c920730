"""Kernels that evaluate stored draws. Sums of leaves are exact, so all agree bit for bit."""

from typing import NamedTuple

import numpy as np

from .draws import Draws
from .grid import Grid, bin_of
from .jit import inlined, kernel, signed
from .rules import feature_of, goes_right, low_of, width_of
from .terms import Terms, term_of
from .tiles import TILE, WORDS, add_multiple, add_where, load_tile, split_tile, store_tile
from .trees import MAX_LEAVES


class Predictor(NamedTuple):
    draws: Draws
    grid: Grid
    terms: Terms
    n_own: int  # trees in each group's own forest


@inlined
def _bin_row(grid: Grid, context: np.ndarray, bins: np.ndarray) -> None:
    for feature in range(len(bins)):
        bins[feature] = bin_of(grid, feature, context[feature])


@inlined
def _add_leaves(
    predictor: Predictor, draw: int, reached: np.ndarray, at: np.ndarray, out: np.ndarray
) -> None:
    """Add one draw's leaves to each group's ``out``, given the leaf reached at each tree's last split."""
    draws = predictor.draws
    last_split, n_groups = draws.last_split[draw], len(out)
    position, tree, one = np.uint64(draws.first_value[draw]), np.uint64(0), np.uint64(1)
    for group in range(n_groups):
        total = out[group]
        for _ in range(predictor.n_own // 2):  # in pairs, which halves the wait for `total`
            first, second = last_split[tree], last_split[tree + one]
            middle = position + np.uint64(draws.leaf[first]) + one
            total += (
                draws.values[position + np.uint64(reached[first])]
                + draws.values[middle + np.uint64(reached[second])]
            )
            position, tree = middle + np.uint64(draws.leaf[second]) + one, tree + one + one
        if predictor.n_own % 2:
            total += draws.values[position + np.uint64(reached[last_split[tree]])]
            position, tree = position + np.uint64(draws.leaf[last_split[tree]]) + one, tree + one
        out[group] = total
    shared = last_split[tree:]
    for number in range(len(shared)):
        at[number] = position + np.uint64(reached[shared[number]] * n_groups)
        position += np.uint64((draws.leaf[shared[number]] + 1) * n_groups)
    for group in range(n_groups if len(shared) else 0):
        total = out[group]
        for number in range(len(shared)):
            total += draws.values[at[number] + np.uint64(group)]
        out[group] = total


@inlined
def _walk_every_tree(draws: Draws, bins: np.ndarray, work: np.ndarray) -> None:
    """Put the row's leaf after each stored split in ``work[0]``; ``work`` is (3, split).

    Walking tree by tree would mispredict a branch at every split. These loops become vector code: each
    round takes all trees one split further.
    """
    before, after, moving = work[0], work[1], work[2]
    rule, source, leaf = draws.rule, draws.source, draws.leaf
    for split in range(len(rule)):
        after[split] = bins[feature_of(rule[split])]
    n_rounds = np.uint8(1)  # stumps need theirs too
    for split in range(len(rule)):
        from_leaf = source[split]
        moving[split] = from_leaf if goes_right(rule[split], after[split]) else np.uint8(MAX_LEAVES)
        n_rounds = max(n_rounds, leaf[split])
    before[0] = after[0] = 0
    for _ in range(n_rounds + n_rounds % 2):  # an even number ends in work[0]
        for previous in range(len(rule) - 1):
            new_leaf, reached = leaf[previous + 1], before[previous]
            reached = reached if new_leaf > 1 else np.uint8(0)
            after[previous + 1] = new_leaf if reached == moving[previous + 1] else reached
        before, after = after, before


@kernel
def one_draw_a_row(
    predictor: Predictor, contexts: np.ndarray, chosen: np.ndarray, scratch: tuple, out: np.ndarray
) -> None:
    """Evaluate draw ``chosen[row]`` at each row, into the zeroed (row, group) ``out``."""
    draws = predictor.draws
    bins, work, at = scratch
    reached = work[0]
    for row in range(len(contexts)):
        draw = chosen[row]
        _bin_row(predictor.grid, contexts[row], bins)
        for last in draws.last_split[draw]:
            leaf = np.uint8(0)
            for split in range(signed(last) - signed(draws.leaf[last]) + 1, signed(last) + 1):
                rule = draws.rule[split]
                moves = (leaf == draws.source[split]) & goes_right(rule, bins[feature_of(rule)])
                leaf = max(leaf, np.uint8(draws.leaf[split] * moves))
            reached[last] = leaf
        _add_leaves(predictor, draw, reached, at, out[row])
        for term in range(len(draws.coefficients)):
            value = term_of(predictor.terms, term, contexts[row])
            for group in range(out.shape[1]):
                out[row, group] += value * draws.coefficients[term, group, draw]


@kernel
def all_draws_by_row(predictor: Predictor, contexts: np.ndarray, scratch: tuple, out: np.ndarray) -> None:
    """Evaluate every draw into the zeroed (row, group, draw) ``out``; a stored tree is walked once a row."""
    draws = predictor.draws
    bins, work, at = scratch
    reached = work[0]
    _, n_groups, n_draws = out.shape
    for row in range(len(contexts)):
        _bin_row(predictor.grid, contexts[row], bins)
        _walk_every_tree(draws, bins, work)
        for draw in range(n_draws):
            _add_leaves(predictor, draw, reached, at, out[row, :, draw])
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
                sums = load_tile(out[group, draw], first_row)
                for tree in range(group * n_own, (group + 1) * n_own):
                    for leaf in range(signed(draws.leaf[last_split[tree]]) + 1):
                        sums = add_where(
                            sums, masks, (tree * MAX_LEAVES + leaf) * WORDS, draws.values[position]
                        )
                        position += 1
                at = shared_position + group
                for tree in range(n_groups * n_own, n_trees):
                    for leaf in range(signed(draws.leaf[last_split[tree]]) + 1):
                        sums = add_where(sums, masks, (tree * MAX_LEAVES + leaf) * WORDS, draws.values[at])
                        at += n_groups
                for term in range(len(terms)):
                    sums = add_multiple(
                        sums, load_tile(terms[term], first_row), draws.coefficients[term, group, draw]
                    )
                store_tile(out[group, draw], first_row, sums)
