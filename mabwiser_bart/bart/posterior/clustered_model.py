"""A fitted model with clusters: the draws for every pair of a row and a cluster, with no walk per pair."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.binning import bin_rows, feature_of, goes_right, unpack
from ..data.linear_terms import fill_terms
from ..jit import inlined, kernel, signed
from ..model.random_effects import EffectDraws
from ..sampler.recording import Draws
from ..simd.intrinsics import LANES, add_lanes, load_lanes, store_lanes
from .fitted_model import Model, row_blocks

# Stored trees laid out for every pair of a row and a cluster, with no walk per pair. A tree is its first leaf
# plus, for each split, an amount on the region that the split cut off. That region is a condition on the
# row's features and one on the cluster's. Each is tested once, into a bit per draw, and a pair then adds the
# amounts whose two bits are set. The sums start from the model's own at a reference cluster, whose features
# are all missing, so a cluster's bit says that it differs from the reference.

_EVERY_LANE = np.uint16(2**LANES - 1)


class ClusterSplits(NamedTuple):
    """Splits whose regions depend on the cluster. A block is ``LANES`` draws; a slot has a split of each."""

    rule: np.ndarray  # (split,) the stored trees that have such splits, as in Draws
    source: np.ndarray
    leaf: np.ndarray
    split_of: np.ndarray  # (block, slot, lane) uint32
    amounts: np.ndarray  # (group, block, slot * LANES) float32; 0 in unused slots
    n_mixed: int  # the first slots, whose regions depend on the row too
    n_row_features: int
    reference: np.ndarray  # (split,) uint8, whether the reference meets its condition


class ClusterTable(NamedTuple):
    """Draws are padded to whole blocks."""

    groups: np.ndarray  # (cluster,)
    bits: np.ndarray  # (cluster, block, mixed slot) uint16
    base: np.ndarray  # (cluster, draw) float32: what its features add for any row
    effects: np.ndarray  # (cluster, effect, draw) float32


def _depends(draws: Draws, is_tested: np.ndarray) -> np.ndarray:
    """Per stored split, whether a split that ``is_tested`` bounds its region."""
    depends, bounded_leaves = np.zeros(len(is_tested), bool), np.zeros(len(is_tested), np.int64)
    for leaf in range(1, int(draws.leaf.max()) + 1):
        splits = np.flatnonzero(draws.leaf == leaf)
        tree, source = splits - leaf + 1, np.int64(1) << draws.source[splits].astype(np.int64)
        depends[splits] = is_tested[splits] | (bounded_leaves[tree] & source > 0)
        bounded_leaves[tree] |= depends[splits] * (source | 1 << leaf)
    return depends


def _shared_splits(draws: Draws, n_own: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each split of each draw's shared trees: the draw, the stored split, and the (group,) amount."""
    n_groups, n_splits = len(draws.noise), draws.leaf[draws.last_split].astype(np.int64)
    is_shared = np.arange(n_splits.shape[1]) >= n_groups * n_own
    sizes = (n_splits + 1) * np.where(is_shared, n_groups, 1)
    first_value = np.cumsum(sizes).reshape(sizes.shape) - sizes
    draw, tree, back = np.nonzero(np.arange(n_splits.max()) < (n_splits * is_shared)[:, :, None])
    split = draws.last_split[draw, tree] - back
    new, old = (
        draws.values[
            (first_value[draw, tree] + leaf[split].astype(int) * n_groups)[:, None] + range(n_groups)
        ]
        for leaf in (draws.leaf, draws.source)
    )
    return draw, split, new - old


def cluster_splits(draws: Draws, n_own: int, n_row_features: int, n_features: int) -> ClusterSplits:
    is_of_cluster = unpack(draws.rule)[0] >= n_row_features
    on_cluster, on_row = _depends(draws, is_of_cluster), _depends(draws, ~is_of_cluster)
    tree = np.cumsum(draws.leaf <= 1)
    is_kept = (np.bincount(tree, on_cluster) > 0)[tree] | (draws.leaf == 0)
    draw, split, amount = _shared_splits(draws, n_own)
    draw, split, amount = (array[on_cluster[split]] for array in (draw, split, amount))
    slot, ends = np.zeros(len(draw), np.int64), [0]
    for is_member in (on_row[split], ~on_row[split]):
        members = draw[is_member]
        slot[is_member] = ends[-1] + np.arange(len(members)) - np.searchsorted(members, members)
        ends.append(int(slot[is_member].max(initial=ends[-1] - 1)) + 1)
    n_groups, n_blocks = len(draws.noise), -(-draws.noise.shape[1] // LANES)
    splits = ClusterSplits(
        draws.rule[is_kept],
        draws.source[is_kept],
        draws.leaf[is_kept],
        np.zeros((n_blocks, ends[-1], LANES), np.uint32),
        np.zeros((n_groups, n_blocks, ends[-1] * LANES), np.float32),
        ends[1],
        n_row_features,
        np.empty(np.count_nonzero(is_kept), np.uint8),
    )
    _test_reference(splits, np.zeros(n_features, np.uint8))
    split, (block, lane) = (np.cumsum(is_kept) - 1)[split], np.divmod(draw, LANES)
    splits.split_of[block, slot, lane] = split
    splits.amounts[:, block, slot * LANES + lane] = np.where(splits.reference[split], -amount.T, amount.T)
    return splits


@inlined
def _test_regions(splits: ClusterSplits, bins: np.ndarray, is_cluster: bool, inside: np.ndarray) -> None:
    """Whether a row, or a cluster, meets its part of each stored split's condition."""
    open_leaves = 0
    for split in range(len(inside)):
        rule, source, leaf = splits.rule[split], signed(splits.source[split]), signed(splits.leaf[split])
        open_leaves = 1 if leaf <= 1 else open_leaves
        is_tested = (feature_of(rule) >= splits.n_row_features) == is_cluster
        moves = goes_right(rule, bins[feature_of(rule)])
        reached = (open_leaves >> source) & signed(moves | (not is_tested))
        open_leaves = (open_leaves & ~(signed(is_tested & moves) << source)) | (reached << leaf)
        inside[split] = reached


@kernel
def _test_reference(splits: ClusterSplits, bins: np.ndarray) -> None:
    _test_regions(splits, bins, True, splits.reference)


@inlined
def _bits_of(splits: ClusterSplits, inside: np.ndarray, block: int, slot: int) -> np.uint16:
    bits = 0
    for lane in range(LANES):
        bits |= signed(inside[splits.split_of[block, slot, lane]]) << lane
    return np.uint16(bits)


def fill_table(splits: ClusterSplits, bins: np.ndarray, table: ClusterTable) -> None:
    """Set the bits, and add to the base, from the clusters' (cluster, feature) bins."""
    if splits.split_of.size:
        _fill_table(splits, bins, np.empty_like(splits.reference), table)


@kernel
def _fill_table(splits: ClusterSplits, bins: np.ndarray, differs: np.ndarray, table: ClusterTable) -> None:
    for cluster in range(len(bins)):
        _test_regions(splits, bins[cluster], True, differs)
        for split in range(len(differs)):
            differs[split] ^= splits.reference[split]
        for block in range(len(splits.split_of)):
            amounts = splits.amounts[table.groups[cluster], block]
            sums = load_lanes(table.base[cluster], block * LANES)
            for slot in range(splits.split_of.shape[1]):
                bits = _bits_of(splits, differs, block, slot)
                if slot < splits.n_mixed:
                    table.bits[cluster, block, slot] = bits
                else:
                    sums = add_lanes(sums, amounts, slot * LANES, bits)
            store_lanes(table.base[cluster], block * LANES, sums)


def sum_pairs(
    splits: ClusterSplits,
    table: ClusterTable,
    effect_rule: np.ndarray,
    bins: np.ndarray,
    at_reference: np.ndarray,
    clusters: np.ndarray,
) -> np.ndarray:
    """(row, cluster, draw), from the (row, feature) bins and the (row, group, draw) sums at the reference."""
    n_blocks, n_effects = len(splits.split_of), len(effect_rule)
    out = np.empty((len(bins), len(clusters), n_blocks * LANES), np.float32)
    scratch = (
        np.empty(len(splits.rule), np.uint8),
        np.empty((n_blocks, splits.n_mixed + n_effects), np.uint16),
    )
    _sum_pairs(splits, table, effect_rule, bins, at_reference, clusters, scratch, out)
    return out


@kernel
def _sum_pairs(
    splits: ClusterSplits,
    table: ClusterTable,
    effect_rule: np.ndarray,
    bins: np.ndarray,
    at_reference: np.ndarray,
    clusters: np.ndarray,
    scratch: tuple,
    out: np.ndarray,
) -> None:
    (inside, row_bits), n_mixed, (n_effects, n_draws) = scratch, splits.n_mixed, effect_rule.shape
    for row in range(len(bins)):
        _test_regions(splits, bins[row], False, inside)
        for block in range(len(row_bits)):
            for slot in range(n_mixed):
                row_bits[block, slot] = _bits_of(splits, inside, block, slot)
            for effect in range(n_effects):
                bits = 0
                for lane in range(min(LANES, n_draws - block * LANES)):
                    rule = effect_rule[effect, block * LANES + lane]
                    bits |= signed(not goes_right(rule, bins[row, feature_of(rule)])) << lane
                row_bits[block, n_mixed + effect] = bits
        for at, cluster in enumerate(clusters):
            group = table.groups[cluster]
            for block in range(len(row_bits)):
                first, amounts = block * LANES, splits.amounts[group, block]
                of_row, of_cluster = row_bits[block], table.bits[cluster, block]
                sums = load_lanes(table.base[cluster], first)
                sums = add_lanes(sums, at_reference[row, group], first, _EVERY_LANE)
                for effect in range(n_effects):
                    sums = add_lanes(sums, table.effects[cluster, effect], first, of_row[n_mixed + effect])
                for slot in range(n_mixed):
                    sums = add_lanes(sums, amounts, slot * LANES, np.uint16(of_row[slot] & of_cluster[slot]))
                store_lanes(out[row, at], first, sums)


def _padded(draws: np.ndarray) -> np.ndarray:
    padded = np.zeros((*draws.shape[:-1], -(-draws.shape[-1] // LANES) * LANES), np.float32)
    padded[..., : draws.shape[-1]] = draws
    return padded


def _bins(model: Model, features: np.ndarray) -> np.ndarray:
    """(row, feature)."""
    rows, bins = np.arange(len(features)), np.empty(features.shape[::-1], np.uint8)
    bin_rows(model.predictor.binning, features, rows, rows, bins)
    return np.ascontiguousarray(bins.T)


def _table(
    model: Model, splits: ClusterSplits, features: np.ndarray, groups: np.ndarray, effects: np.ndarray
) -> ClusterTable:
    (draws, _, terms, _), clusters = model.predictor, np.arange(len(features))
    widened = np.hstack([np.full((len(features), splits.n_row_features), np.nan), features])
    base = np.zeros((len(features), model.n_draws), np.float32)
    columns = np.empty((len(terms.feature), len(features)), np.float32)
    if len(columns):
        fill_terms(terms, widened, clusters, clusters, columns)
    for term in np.flatnonzero(terms.feature >= splits.n_row_features):
        base += columns[term, :, None] * draws.coefficients[term, groups]
    bits = np.zeros((len(features), len(splits.split_of), splits.n_mixed), np.uint16)
    table = ClusterTable(groups, bits, _padded(base), _padded(effects))
    fill_table(splits, _bins(model, widened), table)
    return table


def prior_effects(deviation: np.ndarray, n_clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Centred over the draws, or the luckiest of a thousand new clusters would pass for the best."""
    values = rng.standard_normal((n_clusters, *deviation.shape), np.float32) * deviation
    return values - values.mean(axis=2, keepdims=True) * (deviation.shape[1] > 1)


@dataclass(frozen=True, eq=False)
class ClusteredModel:
    """Each cluster follows one of the model's groups at its own features, plus its random effects."""

    model: Model
    effect_rule: np.ndarray  # (effect, draw)
    effect_deviation: np.ndarray  # (effect, draw)
    splits: ClusterSplits
    table: ClusterTable

    @classmethod
    def of(
        cls, model: Model, effects: EffectDraws, features: np.ndarray, groups: np.ndarray
    ) -> "ClusteredModel":
        """``features`` is (cluster, feature), for the model's last features."""
        draws, binning, _, n_own = model.predictor
        n_features = len(binning.n_cuts)
        splits = cluster_splits(draws, n_own, n_features - features.shape[1], n_features)
        table = _table(model, splits, features, groups, effects.values)
        return cls(replace(model, effects=None), effects.rule, effects.deviation, splits, table)

    @property
    def groups(self) -> np.ndarray:
        return self.table.groups

    @property
    def effects(self) -> EffectDraws:
        values = self.table.effects[:, :, : self.model.n_draws]
        return EffectDraws(self.effect_rule, self.effect_deviation, values)

    def evaluate(self, contexts: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """(cluster, draw, row), as a view in which draws are neighbours."""
        return self.model.likelihood.expected(self._sums(contexts, clusters)[0]).transpose(1, 2, 0)

    def _sums(self, contexts: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(row, cluster, draw), and the rows' bins."""
        widened = np.full((len(contexts), len(self.model.predictor.binning.n_cuts)), np.nan)
        widened[:, : self.splits.n_row_features] = contexts
        at_reference, bins = _padded(self.model.sums(widened).transpose(2, 0, 1)), _bins(self.model, widened)
        sums = sum_pairs(self.splits, self.table, self.effect_rule, bins, at_reference, clusters)
        return sums[:, :, : self.model.n_draws], bins

    def with_cluster(self, features: np.ndarray, rng: np.random.Generator) -> "ClusteredModel":
        effects = prior_effects(self.effect_deviation, 1, rng)
        new = _table(self.model, self.splits, features[None], np.zeros(1, np.int64), effects)
        return replace(self, table=ClusterTable(*map(np.concatenate, zip(self.table, new, strict=True))))

    def without_cluster(self, cluster: int) -> "ClusteredModel":
        return replace(self, table=ClusterTable(*(np.delete(array, cluster, 0) for array in self.table)))

    def with_features(self, features: np.ndarray) -> "ClusteredModel":
        return replace(
            self, table=_table(self.model, self.splits, features, self.groups, self.effects.values)
        )

    def with_effects(self, effects: dict[int, np.ndarray]) -> "ClusteredModel":
        values = self.table.effects.copy()
        for cluster, drawn in effects.items():
            values[cluster, :, : self.model.n_draws] = drawn
        return replace(self, table=self.table._replace(effects=values))

    def effects_given(
        self,
        cluster: int,
        contexts: np.ndarray,
        target: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(effect, draw): a cluster's effects, drawn given all of its rows and the rest of each draw."""
        held, (n_effects, n_draws) = self.effects.values[cluster].T, self.effect_rule.shape
        feature, low, width = unpack(self.effect_rule.T)
        noise = self.model.predictor.draws.noise[self.groups[cluster]].astype(float)
        precision = np.eye(n_effects) / np.square(self.effect_deviation.T, dtype=float)[:, :, None]
        weighted_sum = np.zeros((n_draws, n_effects))
        for rows in row_blocks(len(target), n_effects * n_draws):
            sums, bins = self._sums(contexts[rows], np.array([cluster]))
            matches = (bins[:, feature] - low) % 256 <= width  # (row, draw, effect)
            residual = self.model.likelihood.standardise(target[rows])[:, None] - sums[:, 0]
            residual += (matches * held).sum(axis=2)
            weighted = matches * (weights[rows, None] / noise**2)[:, :, None]
            precision += weighted.transpose(1, 2, 0) @ matches.transpose(1, 0, 2)
            weighted_sum += np.einsum("rde,rd->de", weighted, residual)
        # Effects with one rule are told apart by the prior alone, which heavy weights would round away.
        precision *= 1 + 1e-10 * np.eye(n_effects)
        jitter = np.linalg.cholesky(precision) @ rng.standard_normal((n_draws, n_effects, 1))
        mean, deviation = (
            np.linalg.solve(precision, part)[:, :, 0] for part in (weighted_sum[:, :, None], jitter)
        )
        return (mean + deviation - deviation.mean(axis=0) * (n_draws > 1)).T
