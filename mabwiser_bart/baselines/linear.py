"""LinUCB and LinTS on MABWiser's ridge regression, with a rank-one update where it inverts a matrix."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from mabwiser_bart.baselines.rival import GaussianRival
from mabwiser_bart.checks import number


class LinTS(GaussianRival):
    """A ridge regression per arm. `alpha` scales the draws, in standard deviations of the rewards.

    The arms' draws are independent. MABWiser's LinTS has the same distribution for each arm, but gives each
    a copy of one random generator, so its arms share their noise and it explores much less.
    """

    def __init__(
        self, arms: Sequence[Hashable], seed: int, alpha: float = 0.5, l2_lambda: float = 1.0
    ) -> None:
        super().__init__(arms, seed)
        self.alpha, self.l2_lambda = number("alpha", alpha, 0, ends="[)"), number("l2_lambda", l2_lambda, 0)

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        self._fit_reward_scale(rewards)
        self._inverses = []  # upper triangles only: half the memory traffic on wide tables
        self._weights = np.empty((len(self.arms), features.shape[1]))
        for arm in range(len(self.arms)):
            own = features[arms == arm]
            factor, _ = lapack.dpotrf(own.T @ own + self.l2_lambda * np.eye(own.shape[1]))
            inverse, _ = lapack.dpotri(factor)
            self._inverses.append(inverse)
            self._weights[arm] = blas.dsymv(1.0, inverse, self._standardised(rewards[arms == arm]) @ own)

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        for arm, reward, row in zip(arms, self._standardised(rewards), features, strict=True):
            direction = blas.dsymv(1.0, self._inverses[arm], row)
            gain = 1.0 / (1.0 + row @ direction)
            self._weights[arm] += gain * (reward - row @ self._weights[arm]) * direction
            self._inverses[arm] = blas.dsyr(-gain, direction, a=self._inverses[arm], overwrite_a=True)

    def _moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = np.column_stack([_quadratic_forms(inverse, features) for inverse in self._inverses])
        mean = self._centre + self._unit * (features @ self._weights.T)
        return mean, self._unit * self.alpha * np.sqrt(variance)


class LinUCB(LinTS):
    """The same model; it plays the highest mean plus spread."""

    def _scores(self, features: np.ndarray) -> np.ndarray:
        mean, spread = self._moments(features)
        return mean + spread


def _quadratic_forms(upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(rows) == 1:  # a product of matrices would first copy the whole triangle
        return rows[0] @ blas.dsymv(1.0, upper, rows[0])
    return np.einsum("ij,ji->i", rows, blas.dsymm(1.0, upper, rows.T))
