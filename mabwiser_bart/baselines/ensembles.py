"""Thompson sampling on tree ensembles (Nilsson et al., 2024)."""

import json
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import njit
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from mabwiser_bart.bart.jit import cached
from mabwiser_bart.baselines.features import OrdinalFeatures
from mabwiser_bart.baselines.rival import GaussianRival
from mabwiser_bart.checks import number, whole_number
from mabwiser_bart.errors import require

LEARNING_RATE = 0.3  # XGBoost's default
MIN_LEAF_ROWS = 2  # the fewest that have a variance


class Ensemble(NamedTuple):
    """All trees' nodes, end to end. A row goes to the first child if its feature is at most the threshold."""

    roots: np.ndarray
    feature: np.ndarray  # -1 at a leaf
    threshold: np.ndarray
    children: np.ndarray  # (node, 2)
    figures: np.ndarray  # (node, 3): count, mean and sum of squared deviations of the rows' contributions


@njit(inline="always")
def _leaf(ensemble: Ensemble, node: int, arm: int, n_arms: int, row: np.ndarray) -> int:
    """The trees were grown on (one-hot arm, context)."""
    while ensemble.feature[node] >= 0:
        feature = ensemble.feature[node]
        value = row[feature - n_arms] if feature >= n_arms else np.float32(feature == arm)
        node = ensemble.children[node, int(value > ensemble.threshold[node])]
    return node


@cached
def add_rows(
    ensemble: Ensemble,
    arms: np.ndarray,
    n_arms: int,
    rows: np.ndarray,
    targets: np.ndarray,
    rate: float,
    boosted: bool,
) -> None:
    """A row contributes `rate` times its target or, if boosted, times what earlier trees left of it."""
    residuals = targets.copy()
    leaves = np.empty(len(rows), dtype=np.int64)
    figures = ensemble.figures
    for root in ensemble.roots:
        for index in range(len(rows)):
            leaf = leaves[index] = _leaf(ensemble, root, arms[index], n_arms, rows[index])
            deviation = rate * residuals[index] - figures[leaf, 1]
            figures[leaf, 0] += 1
            figures[leaf, 1] += deviation / figures[leaf, 0]
            figures[leaf, 2] += deviation * deviation * (1 - 1 / figures[leaf, 0])
        if boosted:
            for index in range(len(rows)):
                residuals[index] -= figures[leaves[index], 1]


@cached
def ensemble_moments(ensemble: Ensemble, n_arms: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of the leaves' means and of those means' variances, each of shape (row, arm)."""
    mean = np.zeros((len(rows), n_arms))
    variance = np.zeros((len(rows), n_arms))
    figures = ensemble.figures
    for index in range(len(rows)):
        for root in ensemble.roots:
            for arm in range(n_arms):
                leaf = _leaf(ensemble, root, arm, n_arms, rows[index])
                count = figures[leaf, 0]
                mean[index, arm] += figures[leaf, 1]
                if count > 1:
                    variance[index, arm] += figures[leaf, 2] / (count * (count - 1))
    return mean, variance


class _Tree(NamedTuple):
    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray  # negative at a leaf
    right: np.ndarray


def _joined(trees: list[_Tree]) -> Ensemble:
    sizes = [len(tree.left) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    feature, threshold, left, right = (np.concatenate(parts) for parts in zip(*trees, strict=True))
    children = np.column_stack([left, right]) + np.repeat(roots, sizes)[:, None]
    return Ensemble(
        roots,
        np.where(left < 0, -1, feature).astype(np.int32),
        threshold.astype(float),
        children.astype(np.int32),
        np.zeros((len(left), 3)),
    )


class _EnsembleTS(GaussianRival):
    """One ensemble on (one-hot arm, context). `nu` scales the draws."""

    feature_type = OrdinalFeatures
    boosted: ClassVar[bool]

    def __init__(
        self, arms: Sequence[Hashable], seed: int, nu: float = 1.0, n_trees: int = 100, max_depth: int = 10
    ) -> None:
        super().__init__(arms, seed)
        self.nu = number("nu", nu, 0, ends="[)")
        self.n_trees = whole_number("n_trees", n_trees, 1)
        self.max_depth = whole_number("max_depth", max_depth, 1)

    @abstractmethod
    def _grow(self, table: np.ndarray, targets: np.ndarray, seed: int) -> list[_Tree]: ...

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._fit_reward_scale(rewards)
        table = np.hstack([arms[:, None] == np.arange(len(self.arms)), features], dtype=np.float32)
        self._ensemble = _joined(
            self._grow(table, self._standardised(rewards), int(self._rng.integers(2**31)))
        )
        self._update(arms, rewards, features)

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        rate = LEARNING_RATE if self.boosted else 1 / self.n_trees
        rows = np.ascontiguousarray(features)
        add_rows(self._ensemble, arms, len(self.arms), rows, self._standardised(rewards), rate, self.boosted)

    def _moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = ensemble_moments(self._ensemble, len(self.arms), np.ascontiguousarray(features))
        return self._centre + self._unit * mean, self._unit * self.nu * np.sqrt(variance)


class XGBoostTS(_EnsembleTS):
    """On XGBoost's boosted trees. By default wide tables get fewer bins, on which the cost mostly rests."""

    boosted = True

    def __init__(
        self, arms: Sequence[Hashable], seed: int, max_bin: int | None = None, **settings: Any
    ) -> None:
        require("xgboost", "xgboost")
        super().__init__(arms, seed, **settings)
        self.max_bin = None if max_bin is None else whole_number("max_bin", max_bin, 2)

    def _grow(self, table: np.ndarray, targets: np.ndarray, seed: int) -> list[_Tree]:
        xgboost = require("xgboost", "xgboost")
        parameters = {
            "max_depth": self.max_depth,
            "min_child_weight": MIN_LEAF_ROWS,
            "eta": LEARNING_RATE,
            "base_score": 0.0,
            "nthread": 1,
            "seed": seed,
            "max_bin": self.max_bin or min(max(1024 // table.shape[1], 24), 256),
        }
        booster = xgboost.train(
            parameters, xgboost.DMatrix(table, targets, nthread=1), self.n_trees, verbose_eval=False
        )
        model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
        return [
            _Tree(
                np.array(tree["split_indices"]),
                # XGBoost goes left below the threshold, not at it.
                np.nextafter(np.array(tree["split_conditions"], dtype=np.float32), np.float32(-np.inf)),
                np.array(tree["left_children"]),
                np.array(tree["right_children"]),
            )
            for tree in model["trees"]
        ]


class RFTS(_EnsembleTS):
    """On a random forest of scikit-learn's trees.

    A tree's splits come from a bootstrap sample of at most `max_samples` rows, and at each node from the
    share `max_features` of the columns: by default twice the square root of their number, and at least 8.
    Its leaves count all rows.
    """

    boosted = False

    def __init__(
        self,
        arms: Sequence[Hashable],
        seed: int,
        max_samples: int | None = 1500,
        max_features: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(arms, seed, **settings)
        self.max_samples = None if max_samples is None else whole_number("max_samples", max_samples, 1)
        self.max_features = None if max_features is None else number("max_features", max_features, 0, 1, "(]")

    def _grow(self, table: np.ndarray, targets: np.ndarray, seed: int) -> list[_Tree]:
        # RandomForestRegressor spends longer on cloning and checking a tree than on growing a small one.
        n_rows, n_columns = table.shape
        grower = DecisionTreeRegressor(
            max_depth=self.max_depth,
            min_samples_leaf=MIN_LEAF_ROWS,
            max_features=self.max_features or min(n_columns, max(8, round(2 * n_columns**0.5))),
            random_state=np.random.RandomState(seed),
        )
        table, trees = np.asfortranarray(table), []
        with config_context(skip_parameter_validation=True):
            for _ in range(self.n_trees):
                sample = self._rng.integers(n_rows, size=min(n_rows, self.max_samples or n_rows))
                weights = np.bincount(sample, minlength=n_rows).astype(float)
                tree = grower.fit(table, targets, weights, check_input=False).tree_
                trees.append(_Tree(tree.feature, tree.threshold, tree.children_left, tree.children_right))
        return trees
