"""Feel-good weights on the draws."""

from typing import NamedTuple

import numpy as np

from ...bart.model.scale import Scale, range_scale
from ...bart.posterior.fitted_model import row_blocks
from ..model.reward_model import RewardModel
from ..settings import FeelGood
from .history import Batch


class Optimism(NamedTuple):
    scores: np.ndarray  # (draw,) the sum over past contexts of the best arm's value, capped at the bound
    scale: Scale  # of the rewards at the last refresh

    @classmethod
    def of(cls, feel_good: FeelGood, reward_model: RewardModel, rows: Batch) -> "Optimism":
        return cls(np.zeros(reward_model.n_draws), range_scale(rows.rewards)).after(
            feel_good, reward_model, rows.contexts
        )

    def after(self, feel_good: FeelGood, reward_model: RewardModel, contexts: np.ndarray) -> "Optimism":
        scores = self.scores.copy()
        for rows in row_blocks(len(contexts), reward_model.n_arms * reward_model.n_draws):
            best = (
                reward_model.evaluate(contexts[rows]).max(axis=0) - self.scale.centre
            ) / self.scale.width + 0.5
            scores += np.minimum(best, feel_good.bound).sum(axis=1)
        return self._replace(scores=scores)

    def weights(self, feel_good: FeelGood) -> np.ndarray:
        weights = np.exp(feel_good.optimism * (self.scores - self.scores.max()))
        return weights / weights.sum()
