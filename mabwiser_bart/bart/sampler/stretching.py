"""Moves that change a part of the sum together with its prior's scale.

Hundreds of values and their variance hold each other in place, so Gibbs steps alone take thousands of sweeps
to shrink a part that the data do not need. These steps hold the standardised values fixed instead (Yu and
Meng's interweaving), and so are led by the data.
"""

import math

import numpy as np

from ..data.rows import TERMS_TOGETHER
from ..jit import inlined
from ..model.forest import INTERCEPT, OWN, SLOPE
from ..model.leaf_prior import COMMON_VALUES, OWN_VALUES, draw_stretch
from ..random_numbers import normal
from ..simd.residual import shift_tile
from .linear_update import add_column, add_terms, block_of_terms, dot
from .state import State


@inlined
def _terms(state: State, part: int) -> range:
    return range(int(part == SLOPE), len(state.coefficients) if part == SLOPE else int(part == INTERCEPT))


@inlined
def _amount(state: State, part: int, kind: int, group: int, value: float, common: float) -> float:
    """What a value adds to the component: its own part, or its common factor."""
    if part == OWN:
        return value
    return common if kind == COMMON_VALUES else value - state.covariance.groups[part, group].loading * common


@inlined
def _sum_component(state: State, part: int, kind: int) -> None:
    rows, leaves, component = state.rows, state.leaves, state.residual.component
    slots, amounts = state.residual.shift_slot, state.residual.shift_amount[0]
    for row in range(len(component)):
        component[row] = 0
    terms = _terms(state, part)
    for first in range(terms.start, terms.stop, TERMS_TOGETHER):
        for group in range(len(rows.n_rows)):
            for term in block_of_terms(state, first):
                value, common = state.coefficients[term, group], state.common_coefficients[term]
                amount = _amount(state, part, kind, group, value, common) * (term < terms.stop)
                state.term_block.of_component[group, term - first] = amount
            add_terms(state, group, first, np.bool_(False), np.bool_(True))
    for forest in state.forests:
        for number in range(forest.first_tree, forest.end_tree if forest.part == part else forest.first_tree):
            tree, n_leaves = state.trees.nodes[number], state.trees.n_leaves[number]
            for group in range(forest.first_group, forest.end_group):
                for leaf in range(n_leaves):
                    slot = slots[leaf] = tree[leaf].slot
                    amounts[leaf] = _amount(
                        state, part, kind, group, leaves.value[slot, group], leaves.common[slot]
                    )
                for tile in range(rows.first_tile[group], rows.first_tile[group + 1]):
                    shift_tile(component, tile, leaves.mask, slots, amounts[:n_leaves], True)


@inlined
def _add_component(state: State, part: int, kind: int, times: np.ndarray, common_factor: float) -> None:
    """Add ``times[group]`` the component to the values, and so to the fit."""
    leaves, n_groups = state.leaves, len(times)
    for group in range(n_groups):
        add_column(state.rows, group, state.residual.stored, state.residual.component, -times[group])
    for term in _terms(state, part):
        for group in range(n_groups):
            value, common = state.coefficients[term, group], state.common_coefficients[term]
            state.coefficients[term, group] += times[group] * _amount(state, part, kind, group, value, common)
        state.common_coefficients[term] *= common_factor
    for forest in state.forests:
        for number in range(forest.first_tree, forest.end_tree if forest.part == part else forest.first_tree):
            for leaf in range(state.trees.n_leaves[number]):
                slot = state.trees.nodes[number, leaf].slot
                for group in range(forest.first_group, forest.end_group):
                    value, common = leaves.value[slot, group], leaves.common[slot]
                    leaves.value[slot, group] += times[group] * _amount(
                        state, part, kind, group, value, common
                    )
                leaves.common[slot] *= common_factor


@inlined
def stretch(state: State, part: int, kind: int) -> None:
    """Stretch a part's own values; or redraw its loadings, and stretch its common factors.

    The part's values must just have been drawn. The residual must be settled before, and again after.
    """
    covariance, residual, times = state.covariance, state.residual, state.covariance.drawn
    _sum_component(state, part, kind)
    all_precision = all_weighted_sum = 0.0
    for group in range(len(times)):
        precision = state.noise.precision[group] * dot(state, group, residual.component, residual.component)
        weighted_sum = state.noise.precision[group] * dot(state, group, residual.component, residual.stored)
        times[group] = loading = 1.0
        if kind == COMMON_VALUES:
            member, prior_precision = (
                covariance.groups[part, group],
                1 / covariance.parts[part].loading_variance,
            )
            variance = 1 / (prior_precision + precision)
            mean = variance * (prior_precision + weighted_sum + precision * member.loading)
            loading = mean + math.sqrt(variance) * normal(state.rng)
            weighted_sum -= precision * (loading - member.loading)
            times[group], member.loading = member.loading, loading
        all_precision += loading * loading * precision
        all_weighted_sum += loading * weighted_sum
    factor = draw_stretch(covariance, part, kind, all_precision, all_weighted_sum, state.rng)
    for group in range(len(times)):
        times[group] = (
            factor * (1.0 if kind == OWN_VALUES else covariance.groups[part, group].loading) - times[group]
        )
    _add_component(state, part, kind, times, 1.0 if kind == OWN_VALUES else factor)
