"""Neural Thompson sampling (Zhang et al., 2021), with a diagonal covariance."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mabwiser_bart.bart.jit import cached
from mabwiser_bart.baselines.rival import GaussianRival, with_capacity
from mabwiser_bart.checks import number

WIDTH = 100
STEPS_PER_ROW = 16
LEARNING_RATE = 0.01
_kernel = partial(cached, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")


class Network(NamedTuple):
    """Under the block encoding each arm has its own first-layer weights, and the second layer is shared."""

    first: np.ndarray  # (arm, feature, unit)
    second: np.ndarray  # (unit,)


@_kernel
def _forward(
    network: Network, arm: int, row: np.ndarray, hidden: np.ndarray, slope: np.ndarray
) -> np.float32:
    """The output. Fills `hidden` and `slope`: its gradients by the second layer and by each unit's input."""
    hidden[:] = 0
    for feature, value in enumerate(row):
        if value:
            weights = network.first[arm, feature]
            for unit in range(len(hidden)):
                hidden[unit] += value * weights[unit]
    output = np.float32(0)
    for unit in range(len(hidden)):
        hidden[unit] = max(hidden[unit], np.float32(0))
        slope[unit] = network.second[unit] * np.float32(hidden[unit] > 0)
        output += hidden[unit] * network.second[unit]
    return output


@_kernel
def descend(
    network: Network, arms: np.ndarray, rows: np.ndarray, targets: np.ndarray, order: np.ndarray
) -> None:
    """A step of stochastic gradient descent on the squared error, for each row in `order`."""
    hidden, slope = np.empty_like(network.second), np.empty_like(network.second)
    for index in order:
        arm, row = arms[index], rows[index]
        error = _forward(network, arm, row, hidden, slope) - targets[index]
        # Never step past the row's own minimum: that is what makes plain descent diverge on wide tables.
        curvature = np.dot(hidden, hidden) + np.dot(slope, slope) * np.dot(row, row)
        step = np.float32(error * LEARNING_RATE / (1 + 2 * LEARNING_RATE * curvature))
        for feature, value in enumerate(row):
            if value:
                weights = network.first[arm, feature]
                for unit in range(len(hidden)):
                    weights[unit] -= step * value * slope[unit]
        for unit in range(len(hidden)):
            network.second[unit] -= step * hidden[unit]


@_kernel
def add_gradients(network: Network, precision: Network, arms: np.ndarray, rows: np.ndarray) -> None:
    """U += g^2 / width, for each row."""
    hidden, slope = np.empty_like(network.second), np.empty_like(network.second)
    share = np.float32(1 / len(hidden))
    for index, arm in enumerate(arms):
        _forward(network, arm, rows[index], hidden, slope)
        for feature, value in enumerate(rows[index]):
            diagonal = precision.first[arm, feature]
            for unit in range(len(hidden)):
                diagonal[unit] += share * (value * slope[unit]) ** 2
        for unit in range(len(hidden)):
            precision.second[unit] += share * hidden[unit] ** 2


@_kernel
def outputs(network: Network, precision: Network, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f and g' U^-1 g / width, each of shape (row, arm)."""
    hidden, slope = np.empty_like(network.second), np.empty_like(network.second)
    totals = np.empty_like(hidden)
    mean = np.empty((len(rows), len(network.first)))
    variance = np.empty_like(mean)
    for index, row in enumerate(rows):
        for arm in range(len(network.first)):
            mean[index, arm] = _forward(network, arm, row, hidden, slope)
            totals[:] = 0
            for feature, value in enumerate(row):
                if value:
                    diagonal = precision.first[arm, feature]
                    for unit in range(len(hidden)):
                        totals[unit] += value * value / diagonal[unit]
            variance[index, arm] = np.mean(totals * slope**2 + hidden**2 / precision.second)
    return mean, variance


class NeuralTS(GaussianRival):
    """One hidden layer, trained a little after each row: on that row, and on earlier ones at random.

    `nu` scales the draws, in standard deviations of the rewards. `l2_lambda` starts the diagonal of U.
    """

    def __init__(self, arms: Sequence[Hashable], seed: int, nu: float = 0.1, l2_lambda: float = 1.0) -> None:
        super().__init__(arms, seed)
        self.nu, self.l2_lambda = number("nu", nu, 0, ends="[)"), number("l2_lambda", l2_lambda, 0)

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._fit_reward_scale(rewards)
        if not self._is_fitted:
            self._n_trained = 0
            self._network = Network(
                self._random((len(self.arms), 0, WIDTH), 1), self._random((WIDTH,), WIDTH)
            )
            self._precision = Network(*(np.full_like(layer, self.l2_lambda) for layer in self._network))
        n_features = features.shape[1]
        added = self._random((len(self.arms), n_features - self._network.first.shape[1], WIDTH), n_features)
        self._network = self._network._replace(first=np.hstack([self._network.first, added]))
        self._precision = self._precision._replace(
            first=np.hstack([self._precision.first, np.full_like(added, self.l2_lambda)])
        )
        self._arms, self._targets = arms, self._standardised(rewards)
        self._rows = np.ascontiguousarray(features, dtype=np.float32)
        self._train()

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        new = slice(self._n_trained, self._n_rows)
        self._arms, self._targets, self._rows = (
            with_capacity(array, new.stop) for array in (self._arms, self._targets, self._rows)
        )
        self._arms[new], self._targets[new], self._rows[new] = arms, self._standardised(rewards), features
        self._train()

    def _train(self) -> None:
        new = slice(self._n_trained, self._n_rows)
        n_new = new.stop - new.start
        add_gradients(self._network, self._precision, self._arms[new], self._rows[new])
        order = (self._rng.random(n_new * STEPS_PER_ROW) * new.stop).astype(np.int64)
        order[:n_new] = range(new.start, new.stop)
        descend(self._network, self._arms, self._rows, self._targets, order)
        self._n_trained = new.stop

    def _moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = outputs(
            self._network, self._precision, np.ascontiguousarray(features, dtype=np.float32)
        )
        return self._centre + self._unit * mean, self._unit * self.nu * np.sqrt(self.l2_lambda * variance)

    def _random(self, shape: tuple[int, ...], n_inputs: int) -> np.ndarray:
        return (self._rng.uniform(-1, 1, shape) / np.sqrt(n_inputs)).astype(np.float32)
