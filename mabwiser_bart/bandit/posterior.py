"""The posterior of expected rewards at a user's contexts."""

import numpy as np
import pandas as pd

from .. import checks
from ..bart.draws import MAX_BYTES
from ..bart.model import row_blocks
from .beliefs import Beliefs
from .knowledge import Knowledge


class Posterior:
    """Posterior draws of each arm's expected reward, as returned by `MAB.posterior`.

    Attributes
    ----------
    draws : ndarray of shape (draw, row, arm)
        In the rewards' units, one chain after another.
    """

    def __init__(self, draws: np.ndarray, index: pd.Index | None, arms: pd.Index) -> None:
        self.draws, self._index, self._arms = draws, index, arms

    def mean(self) -> pd.DataFrame:
        """The posterior mean, a row a context and a column an arm."""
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


def fitted_beliefs(knowledge: Knowledge) -> Beliefs:
    if knowledge.beliefs is None:
        raise ValueError(
            f"there is no posterior yet: the first fit comes at {knowledge.first_refresh} rows, "
            f"and there are {knowledge.n_seen}; add rows, or call refresh()"
        )
    if not knowledge.roster.arms:
        raise ValueError("the bandit has no arms; add one with add_arm")
    return knowledge.beliefs


def posterior_draws(knowledge: Knowledge, contexts: np.ndarray) -> np.ndarray:
    """(draw, row, arm)."""
    beliefs = fitted_beliefs(knowledge)
    shape = beliefs.n_draws, len(contexts), len(beliefs.own)
    if 8 * np.prod(shape, dtype=float) > MAX_BYTES:
        raise ValueError(
            f"draws of shape {shape} are past the limit of {MAX_BYTES / 1e9:g} GB; pass fewer rows at a time"
        )
    draws = np.empty(shape)
    for rows in row_blocks(len(contexts), len(beliefs.own) * beliefs.n_draws):
        draws[:, rows] = beliefs.evaluate(contexts[rows]).transpose(1, 2, 0)
    return draws
