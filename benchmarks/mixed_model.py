"""Thompson sampling on a linear mixed model of two arms, as mobile-health trials use it.

The reward is linear in the columns and their products with the arm. Each person has a level and an effect of
the arm. Their variances and the noise are fitted by expectation-maximisation, which goes on at each update.
"""

import numpy as np
import pandas as pd

_EM_STEPS, _FIXED_VARIANCE = 5, 1.0


class MixedThompson:
    def __init__(self, spread, seed):
        self._spread, self._rng, self._rows = spread, np.random.default_rng([seed, 2]), []
        self._fixed = None

    def _features(self, contexts):
        numbers = contexts.drop(columns="person").to_numpy(float)
        return np.column_stack([np.ones(len(numbers)), numbers])

    def partial_fit(self, arms, rewards, contexts):
        self._rows.append((np.asarray(arms) - 0.5, rewards, self._features(contexts), contexts["person"]))
        arms, rewards, features, people = map(np.concatenate, zip(*self._rows, strict=True))
        person, names = pd.factorize(people)
        self._people, scale = pd.Index(names), rewards.var() or 1.0
        if self._fixed is None:
            self._noise, self._random = scale, np.eye(2) * scale / 20
        x, z = np.hstack([features, features * arms[:, None]]), np.column_stack([np.ones(len(arms)), arms])
        zz, zx, zy = (np.zeros((len(names), 2, width)) for width in (2, x.shape[1], 1))
        for sums, other in ((zz, z), (zx, x), (zy, rewards[:, None])):
            np.add.at(sums, person, z[:, :, None] * other[:, None])
        for _ in range(_EM_STEPS):
            self._own = np.linalg.inv(zz / self._noise + np.linalg.inv(self._random))
            self._passed, pulled = self._own @ zx / self._noise, (self._own @ zy)[:, :, 0] / self._noise
            precision = (x.T @ x - np.einsum("pki,pkj->ij", zx, self._passed)) / self._noise
            self._covariance = np.linalg.inv(precision + np.eye(x.shape[1]) / (_FIXED_VARIANCE * scale))
            self._fixed = (
                self._covariance @ (x.T @ rewards - np.einsum("pki,pk->i", zx, pulled)) / self._noise
            )
            self._effects = pulled - self._passed @ self._fixed
            self._random = self._effects.T @ self._effects / len(names) + self._own.mean(axis=0)
            residual = rewards - x @ self._fixed - (z * self._effects[person]).sum(axis=1)
            self._noise = max((residual @ residual + (zz * self._own).sum()) / len(rewards), scale / 100)

    def predict(self, contexts):
        if self._fixed is None:
            return self._rng.integers(2, size=len(contexts))
        features, at = self._features(contexts), self._people.get_indexer(contexts["person"])
        x, is_known = np.hstack([0 * features, features]), at >= 0
        mean = x @ self._fixed + is_known * self._effects[at, 1]
        x -= is_known[:, None] * self._passed[at, 1]
        variance = ((x @ self._covariance) * x).sum(axis=1)
        variance += np.where(is_known, self._own[at, 1, 1], self._random[1, 1])
        return 1 * (self._rng.normal(mean, self._spread * np.sqrt(variance)) > 0)
