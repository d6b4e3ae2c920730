"""The lottery that keeps a share of the keys on one arm."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..randomness import KeyedRandomness

_EVERY_REFRESH = -1
_MISS = 1e-6  # the chance that the lottery leaves less room than was counted on


class Holdout(NamedTuple):
    arm: int
    share: float

    def holds(self, keys: list[bytes], salt: str) -> np.ndarray:
        """(row,). A larger share keeps the keys of a smaller one."""
        return KeyedRandomness.of(keys, salt, _EVERY_REFRESH).uniforms((len(keys), 1))[:, 0] < self.share

    def mixed_into(self, chances: np.ndarray, is_on_offer: np.ndarray) -> np.ndarray:
        shares = self.share * is_on_offer
        mixed = chances * (1 - shares[:, None])
        mixed[:, self.arm] += shares
        return np.minimum(mixed, 1)

    def taken_out_of(self, chances: np.ndarray, is_on_offer: np.ndarray) -> np.ndarray:
        shares, rest = self.share * is_on_offer, chances.copy()
        rest[:, self.arm] -= shares
        return rest / (1 - shares[:, None])

    def room(self, most: float, use: np.ndarray, n_rows: int, counts_on_it: bool) -> float:
        """What all rows' chances may use, so that the limit holds once the lottery is drawn.

        Chances must not depend on who is held out, or they would not be the true ones. By Chernoff's bound,
        of a load w the held-out rows free at least share * w - sqrt(2 * share * w * log(1 / miss)).
        """
        if use[self.arm]:
            most -= use[self.arm] * float(stats.binom.isf(_MISS, n_rows, self.share))
        if not counts_on_it or most <= 0:
            return most
        spread, kept = math.sqrt(-2 * self.share * math.log(_MISS)), 1 - self.share
        return max(most, ((math.sqrt(spread**2 + 4 * kept * most) - spread) / (2 * kept)) ** 2)
