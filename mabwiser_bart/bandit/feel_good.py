"""Feel-good weights on the draws."""

from typing import NamedTuple

import numpy as np

from ..bart.model import row_blocks
from ..bart.scale import Scale, range_scale
from .beliefs import Beliefs
from .history import Batch
from .settings import FeelGood


class Optimism(NamedTuple):
    scores: np.ndarray  # (draw,) the sum over past contexts of the best arm's value, capped at the bound
    scale: Scale  # of the rewards at the last refresh

    @classmethod
    def of(cls, feel_good: FeelGood, beliefs: Beliefs, rows: Batch) -> "Optimism":
        return cls(np.zeros(beliefs.n_draws), range_scale(rows.rewards)).after(
            feel_good, beliefs, rows.contexts
        )

    def after(self, feel_good: FeelGood, beliefs: Beliefs, contexts: np.ndarray) -> "Optimism":
        scores = self.scores.copy()
        for rows in row_blocks(len(contexts), len(beliefs.own) * beliefs.n_draws):
            best = (beliefs.evaluate(contexts[rows]).max(axis=0) - self.scale.centre) / self.scale.width + 0.5
            scores += np.minimum(best, feel_good.bound).sum(axis=1)
        return self._replace(scores=scores)

    def weights(self, feel_good: FeelGood) -> np.ndarray:
        weights = np.exp(feel_good.optimism * (self.scores - self.scores.max()))
        return weights / weights.sum()
