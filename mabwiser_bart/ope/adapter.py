"""Our bandits as policies of Open Bandit Pipeline."""

from typing import Any

import numpy as np

from mabwiser_bart.checks import whole_number
from mabwiser_bart.extras import require
from mabwiser_bart.ope.estimating.player import own_stream, player_of


class OBPPolicy:
    """A bandit as an online policy for OBP's ``run_bandit_simulation``. The bandit learns in place.

    Parameters
    ----------
    bandit : MAB
        Or one of the baselines. OBP's action i is ``bandit.arms[i]``.
    len_list : int
        Positions to fill. With more than one, arms are ranked by ``predict_expectations``.
    seed : int
        Seed of the first choices of a stock MABWiser policy, which cannot decide before it is fitted.
    """

    def __init__(self, bandit: Any, len_list: int = 1, seed: int = 0) -> None:
        self._player = player_of(bandit, getattr(bandit, "arms", []))
        self.bandit = bandit
        self.n_actions = len(bandit.arms)
        self.len_list = whole_number("len_list", len_list, 1, self.n_actions)
        self.policy_name = "mabwiser_bart"
        self.policy_type = require("obp.policy.policy_type", "ope").PolicyType.CONTEXTUAL
        self._rng = own_stream(seed)

    def select_action(self, context: np.ndarray) -> np.ndarray:
        """The actions for one context of shape (1, column), best first."""
        if self._player.is_waiting:
            return self._rng.permutation(self.n_actions)[: self.len_list]
        if self.len_list == 1:
            return np.array([self.bandit.arms.index(self.bandit.predict(context))])
        expectations = self.bandit.predict_expectations(context)
        scores = np.array([expectations[arm] for arm in self.bandit.arms])
        return np.lexsort((self._rng.random(self.n_actions), -scores))[: self.len_list]

    def update_params(self, action: int, reward: float, context: np.ndarray) -> None:
        """Learn one row."""
        self._player.learn(np.array([action]), np.array([reward]), context)
