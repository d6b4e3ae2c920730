"""The posterior of expected rewards at a user's contexts."""

import numpy as np
import pandas as pd

from ... import checks
from ...bart.posterior.fitted_model import row_blocks
from ...bart.sampler.recording import MAX_BYTES
from ...errors import InputError
from ..learning.learner import Learner
from ..model.reward_model import RewardModel


class Posterior:
    """Posterior draws of each arm's expected reward, as returned by `MAB.posterior`.

    Attributes
    ----------
    draws : ndarray of shape (draw, row, arm)
        In the rewards' units, one chain after another.
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    def __init__(self, draws: np.ndarray, index: pd.Index | None, arms: pd.Index) -> None:
        self.draws, self._index, self._arms = draws, index, arms

    def mean(self) -> pd.DataFrame:
        """The posterior mean, one row per context and one column per arm."""
        return self._frame(self.draws.mean(axis=0))

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper ends of the central credible interval for the expected reward."""
        tail = (1 - checks.number("level", level, 0, 1)) / 2
        lower, upper = np.quantile(self.draws, [tail, 1 - tail], axis=0)
        return self._frame(lower), self._frame(upper)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._index, columns=self._arms.copy())

    def __repr__(self) -> str:
        return "Posterior({} draws, {} rows, {} arms)".format(*self.draws.shape)


def fitted_reward_model(learner: Learner) -> RewardModel:
    if learner.reward_model is None:
        raise InputError(
            f"there is no posterior yet: the first fit comes at {learner.end_of_start} rows, "
            f"and there are {learner.n_seen}; add rows, or call refresh()"
        )
    if not learner.arm_list.arms:
        raise InputError("the bandit has no arms; add one with add_arm")
    return learner.reward_model


def posterior_draws(learner: Learner, contexts: np.ndarray) -> np.ndarray:
    """(draw, row, arm)."""
    reward_model = fitted_reward_model(learner)
    shape = reward_model.n_draws, len(contexts), reward_model.n_arms
    if 8 * np.prod(shape, dtype=float) > MAX_BYTES:
        raise InputError(
            f"draws of shape {shape} are past the limit of {MAX_BYTES / 1e9:g} GB; pass fewer rows at a time"
        )
    draws = np.empty(shape)
    for rows in row_blocks(len(contexts), reward_model.n_arms * reward_model.n_draws):
        draws[:, rows] = reward_model.shown_draws(contexts[rows]).transpose(1, 2, 0)
    return draws
