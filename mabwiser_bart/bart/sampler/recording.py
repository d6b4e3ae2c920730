"""Stored draws. A tree's splits are stored once for as long as it keeps them; leaf values for each draw."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..jit import inlined, signed
from ..model.forest import Design
from ..model.tree import MAX_LEAVES
from .state import State

MAX_BYTES = 8e9
_STEP = 2.0**-21  # leaf values are multiples of this, so that float32 sums below 8 are exact in any order


class Draws(NamedTuple):
    """Trees are numbered as in a chain: each group's own trees, then the shared ones.

    A stored tree is a run of splits with ``leaf`` = 1, 2, ... (see `tree`). A stump points to a
    placeholder with ``leaf`` = 0. A draw's values follow its trees and their leaves in order; a shared
    leaf has one for each group.
    """

    rule: np.ndarray  # (split,) uint32
    source: np.ndarray  # (split,) uint8
    leaf: np.ndarray  # (split,) uint8
    last_split: np.ndarray  # (draw, tree) uint32
    values: np.ndarray  # (value,) float32
    first_value: np.ndarray  # (draw,) int64
    coefficients: np.ndarray  # (term, group, draw) float32
    noise: np.ndarray  # (group, draw) float32 standard deviation


class Recorder(NamedTuple):
    draws: Draws
    used: np.ndarray  # splits, values and draws so far


def check_memory(design: Design, n_features: int, n_draws: int, n_clusters: int = 0) -> None:
    """Refuse draws that would not fit. A tree takes about 12 bytes per draw, and its values 13 per group."""
    n_trees = design.n_groups * design.n_own + design.n_shared
    group_bytes = 13 * (design.n_own + design.n_shared) + 4 * n_features * design.prior.linear
    size = n_draws * (12 * n_trees + design.n_groups * group_bytes + 12 * n_clusters * design.n_effects)
    if size > MAX_BYTES:
        raise InputError(
            f"the posterior draws would take about {size / 1e9:,.0f} GB, "
            f"past the limit of {MAX_BYTES / 1e9:g} GB; "
            "use fewer arms, n_draws, n_chains or n_trees"
        )


def empty_recorder(state: State, n_draws: int) -> Recorder:
    n_trees = len(state.trees.n_leaves)
    n_terms, n_groups = state.coefficients.shape
    draws = Draws(
        np.zeros(1, np.uint32),
        np.zeros(1, np.uint8),
        np.zeros(1, np.uint8),
        np.empty((n_draws, n_trees), np.uint32),
        np.empty(0, np.float32),
        np.empty(n_draws, np.int64),
        np.empty((n_terms, n_groups, n_draws), np.float32),
        np.empty((n_groups, n_draws), np.float32),
    )
    return Recorder(draws, np.array([1, 0, 0]))


def _resized(recorder: Recorder, n_splits: int, n_values: int) -> Draws:
    def resize(array: np.ndarray, used: int, size: int) -> np.ndarray:
        larger = np.empty(size, array.dtype)
        larger[:used] = array[:used]
        return larger

    draws, (used_splits, used_values, _) = recorder
    rule, source, leaf = (resize(array, used_splits, n_splits) for array in draws[:3])
    return draws._replace(
        rule=rule, source=source, leaf=leaf, values=resize(draws.values, used_values, n_values)
    )


def with_room(recorder: Recorder, state: State) -> Recorder:
    """A recorder that should hold the remaining draws if trees stay near their size, and surely holds one."""
    n_left = len(recorder.draws.first_value) - recorder.used[2]
    n_leaves, forests = state.trees.n_leaves.astype(np.int64), state.forests
    widths = np.repeat(
        forests["end_group"] - forests["first_group"], forests["end_tree"] - forests["first_tree"]
    )
    n_splits = recorder.used[0] + n_left * n_leaves.sum() + MAX_LEAVES * len(n_leaves)
    n_values = recorder.used[1] + int(1.2 * n_left * (n_leaves @ widths)) + MAX_LEAVES * int(widths.sum())
    return recorder._replace(draws=_resized(recorder, n_splits, n_values))


def recorded(recorder: Recorder) -> Draws:
    return _resized(recorder, *recorder.used[:2])


def pool(chains: list[Draws]) -> Draws:
    """The chains' draws, one chain after another."""
    split_offsets = np.cumsum([0] + [len(chain.rule) for chain in chains[:-1]]).astype(np.uint32)
    value_offsets = np.cumsum([0] + [len(chain.values) for chain in chains[:-1]])
    moved = [
        chain._replace(last_split=chain.last_split + splits, first_value=chain.first_value + values)
        for chain, splits, values in zip(chains, split_offsets, value_offsets, strict=True)
    ]
    fields = zip(Draws._fields, zip(*moved, strict=True), strict=True)
    return Draws(*(np.concatenate(arrays, axis=0 if name == "last_split" else -1) for name, arrays in fields))


@inlined
def has_room(recorder: Recorder, state: State) -> bool:
    """Whether one more draw fits, however its trees turn out."""
    most_values = 0
    for forest in state.forests:
        most_values += (
            MAX_LEAVES
            * signed(forest.end_tree - forest.first_tree)
            * signed(forest.end_group - forest.first_group)
        )
    splits_fit = recorder.used[0] + MAX_LEAVES * len(state.trees.n_leaves) <= len(recorder.draws.rule)
    return splits_fit and recorder.used[1] + most_values <= len(recorder.draws.values)


@inlined
def record(recorder: Recorder, state: State) -> None:
    draws, trees = recorder.draws, state.trees
    n_splits, n_values, draw = recorder.used[0], recorder.used[1], recorder.used[2]
    draws.first_value[draw] = n_values
    for index in range(len(state.forests)):
        forest = state.forests[index]
        for number in range(forest.first_tree, forest.end_tree):
            tree, n_leaves = trees.nodes[number], trees.n_leaves[number]
            if trees.stored_at[number] < 0:
                for node in range(1, n_leaves):
                    draws.rule[n_splits], draws.source[n_splits] = tree[node].rule, tree[node].source
                    draws.leaf[n_splits] = node
                    n_splits += 1
                trees.stored_at[number] = n_splits - 1 if n_leaves > 1 else 0
            draws.last_split[draw, number] = trees.stored_at[number]
            for leaf in range(n_leaves):
                for group in range(forest.first_group, forest.end_group):
                    draws.values[n_values] = (
                        np.rint(state.leaves.value[tree[leaf].slot, group] / _STEP) * _STEP
                    )
                    n_values += 1
    for group in range(len(state.rows.n_rows)):
        draws.noise[group, draw] = 1 / np.sqrt(state.noise.precision[group])
        for term in range(len(state.coefficients)):
            draws.coefficients[term, group, draw] = state.coefficients[term, group]
    recorder.used[0], recorder.used[1], recorder.used[2] = n_splits, n_values, draw + 1
