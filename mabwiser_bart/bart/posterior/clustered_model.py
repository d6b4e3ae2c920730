"""A fitted model with clusters: the draws at any row for any cluster, one with no rows included."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.binning import bin_rows
from ..data.linear_terms import fill_terms
from ..data.split_rules import unpack
from ..model.random_effects import EffectDraws
from ..simd.intrinsics import LANES
from .cluster_splits import ClusterSplits, ClusterTable, cluster_splits, fill_table, sum_pairs
from .fitted_model import Model, row_blocks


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
