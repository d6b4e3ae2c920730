"""A fitted model: the pooled draws of its chains, and what they predict."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..data.binning import Binning, bin_rows, unpack
from ..data.linear_terms import NO_TERMS, fill_terms
from ..data.rows import TILE
from ..model.likelihood import Gaussian
from ..model.random_effects import EffectDraws
from ..model.tree import MAX_LEAVES
from ..sampler.checkpoint import Checkpoint
from ..sampler.moves import MOVES
from ..sampler.recording import Draws
from ..simd.intrinsics import WORDS
from .level_draws import LevelDraws, add_levels
from .prediction import (
    DrawBlocks,
    Predictor,
    all_draws_by_row,
    all_draws_by_tile,
    draw_blocks,
    one_draw_per_row,
)

_FEWEST_FOR_A_TILE = 12  # rows; below this a tile's fixed cost is not repaid
_CELLS_PER_CALL = 4_000_000
_ALL_DRAWS = np.zeros(0, np.int64)
NO_DRIFT = np.zeros((2, 1))


def row_blocks(n_rows: int, cells_per_row: int) -> list[slice]:
    """Blocks of rows whose draws take a bounded amount of memory, in whole tiles where that is possible."""
    step = max(_CELLS_PER_CALL // cells_per_row // TILE, 1) * TILE
    step = max(min(step, 8 * _CELLS_PER_CALL // cells_per_row), 1)
    return [slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step)]


@dataclass(frozen=True, eq=False)
class Model:
    """Contexts given to it are C-ordered float64, with NaN for missing values and codes for levels."""

    predictor: Predictor
    likelihood: Gaussian
    move_counts: np.ndarray  # (forest, move, 2) proposed and accepted
    checkpoints: tuple[Checkpoint, ...]  # where each chain ended, if it is to go on
    effects: EffectDraws | None = None  # from a fit with clusters, for `ClusteredModel`; not evaluated here
    levels: tuple[LevelDraws, ...] = ()  # of each factor that has a column
    # (2, period) of the factor without a column: its keys, and their standardised levels against the latest.
    drift: np.ndarray = field(default_factory=NO_DRIFT.copy)

    @cached_property
    def n_groups(self) -> int:
        return self.predictor.draws.noise.shape[0]

    @property
    def n_draws(self) -> int:
        return self.predictor.draws.noise.shape[1]

    def noise_of(self, group: int | np.ndarray) -> np.ndarray:
        """(draw,) standard deviation."""
        return np.multiply(self.predictor.draws.noise[group], self.likelihood.scale.width, dtype=np.float64)

    def drift_at(self, periods: np.ndarray) -> np.ndarray:
        """By how much the targets lay above those of the latest period."""
        keys, levels = self.drift
        return levels[np.maximum(keys.searchsorted(periods, "right") - 1, 0)] * self.likelihood.scale.width

    @cached_property
    def _blocks(self) -> DrawBlocks:
        return draw_blocks(self.predictor.draws, self.predictor.n_own)

    def evaluate(self, contexts: np.ndarray, draw_of_row: np.ndarray | None = None) -> np.ndarray:
        """Every draw as (group, draw, row); or only the draw ``draw_of_row[row]``, as (group, 1, row)."""
        n_rows, n_features = contexts.shape
        if n_features != (expected := len(self.predictor.binning.n_cuts)):
            raise InputError(f"the model has {expected} features, not {n_features}")
        if draw_of_row is not None:
            out = np.zeros((n_rows, self.n_groups), np.float32)
            one_draw_per_row(self.predictor, contexts, draw_of_row, np.empty(n_features, np.uint8), out)
            for levels in self.levels:
                add_levels(levels, contexts, draw_of_row, out[:, :, None])
            return self.likelihood.expected(out.T[:, None])
        return self.likelihood.expected(self.sums(contexts))

    def sums(self, contexts: np.ndarray) -> np.ndarray:
        """(group, draw, row), standardised."""
        sums = self._by_row(contexts) if len(contexts) < _FEWEST_FOR_A_TILE else self._by_tile(contexts)
        if self.levels:
            effects = np.zeros((len(contexts), self.n_groups, self.n_draws), np.float32)
            for levels in self.levels:
                add_levels(levels, contexts, _ALL_DRAWS, effects)
            sums += effects.transpose(1, 2, 0)
        return sums

    def _by_row(self, contexts: np.ndarray) -> np.ndarray:
        bins = np.empty(contexts.shape[1], np.uint8)
        work = np.empty((2, self._blocks.walk.n_trees[0]), np.uint8)
        out = np.empty((len(contexts), *self._blocks.base.shape), np.float32)
        all_draws_by_row(self.predictor, self._blocks, contexts, bins, work, out)
        return out[:, :, : self.n_draws].transpose(1, 2, 0)

    def _by_tile(self, contexts: np.ndarray) -> np.ndarray:
        predictor, n_rows = self.predictor, len(contexts)
        n_padded, rows = -(-n_rows // TILE) * TILE, np.arange(n_rows)
        bins = np.zeros((contexts.shape[1], n_padded), np.uint8)
        bin_rows(predictor.binning, contexts, rows, rows, bins)
        terms = np.zeros((len(predictor.terms.feature), n_padded), np.float32)
        if len(terms):
            fill_terms(predictor.terms, contexts, rows, rows, terms)
        masks = np.empty((predictor.draws.last_split.shape[1], MAX_LEAVES, WORDS), np.int64)
        out = np.zeros((self.n_groups, self.n_draws, n_padded), np.float32)
        all_draws_by_tile(predictor, bins, terms, masks, out)
        return out[:, :, :n_rows]

    def move_counts_of(self, group: int) -> np.ndarray:
        """(move, 2) in the group's own forest and the shared one."""
        n_own_forests = self.n_groups if self.predictor.n_own else 0
        own = self.move_counts[:n_own_forests][group : group + 1]
        return own.sum(axis=0) + self.move_counts[n_own_forests:].sum(axis=0)

    @cached_property
    def split_counts(self) -> np.ndarray:
        """(group, feature) splits over all draws; the shared forest's count for every group."""
        draws, n_own = self.predictor.draws, self.predictor.n_own
        n_features, n_shared = (
            len(self.predictor.binning.n_cuts),
            draws.last_split.shape[1] - self.n_groups * n_own,
        )
        forest_of_tree = np.repeat(np.arange(self.n_groups + 1), [n_own] * self.n_groups + [n_shared])
        feature = unpack(draws.rule)[0]
        n_splits = draws.leaf[draws.last_split]
        first_cell = np.broadcast_to(forest_of_tree * n_features, n_splits.shape)
        counts = np.zeros((self.n_groups + 1) * n_features)
        for back in range(n_splits.max()):
            has = n_splits > back
            counts += np.bincount(
                first_cell[has] + feature[draws.last_split[has] - back], minlength=len(counts)
            )
        by_forest = counts.reshape(-1, n_features)
        return by_forest[:-1] + by_forest[-1]


def constant_model(values: np.ndarray, likelihood: Gaussian, n_features: int) -> Model:
    """A model whose draws are these standardised constants, each a single stump."""
    n_draws = len(values)
    draws = Draws(
        np.zeros(1, np.uint32),
        np.zeros(1, np.uint8),
        np.zeros(1, np.uint8),
        np.zeros((n_draws, 1), np.uint32),
        values.astype(np.float32),
        np.arange(n_draws),
        np.zeros((0, 1, n_draws), np.float32),
        np.full((1, n_draws), likelihood.noise, np.float32),
    )
    binning = Binning(
        np.full((n_features, 1), np.inf), np.zeros(n_features, np.int64), np.zeros(n_features, bool)
    )
    return Model(
        Predictor(draws, binning, NO_TERMS, 1), likelihood, np.zeros((1, len(MOVES), 2), np.int64), ()
    )
