"""The second part of a two-part model: how far a reward lies from the usual one, when it does."""

from dataclasses import dataclass, replace

import numpy as np

from ...bart.model.forest import N_PARTS, Design
from ...bart.posterior.fitted_model import Model
from ..settings import BARTForest
from .usual_rewards import with_most_common

OTHER_ARMS = 0  # the group, which has no rows, of all arms that had no events


def size_design(settings: BARTForest, n_groups: int) -> Design:
    """Events are few, so the forest is small, and arms share their sizes until the rows tell them apart."""
    prior = replace(settings.prior, linear=True, empty_leaves=True)
    return Design(prior, 0, max(settings.n_trees // 4, 1), n_groups, alike=tuple(range(N_PARTS)))


@dataclass(frozen=True, eq=False)
class Sizes:
    """An arm's expected reward is ``usual + chance of an event * expected size``."""

    model: Model
    groups: np.ndarray  # (arm,) in the model
    usual: np.ndarray  # (arm,) rewards
    event_rate: np.ndarray  # (group,) of the stored rows; for OTHER_ARMS, of all of them
    mean_size: np.ndarray  # (group,)

    def expected(
        self, chances: np.ndarray, contexts: np.ndarray, draw_of_row: np.ndarray | None
    ) -> np.ndarray:
        """From (arm, draw, row) chances of an event, in place."""
        chances *= self.model.evaluate(contexts, draw_of_row)[self.groups]
        chances += self.usual[:, None, None]
        return chances

    def noise(self, arm: int, event_noise: np.ndarray) -> np.ndarray:
        """Draws of a reward's standard deviation, at the arm's mean rate and size."""
        group = self.groups[arm]
        return np.hypot(
            event_noise * self.mean_size[group], np.sqrt(self.event_rate[group]) * self.model.noise_of(group)
        )

    def with_arm(self) -> "Sizes":
        return replace(self, groups=np.append(self.groups, OTHER_ARMS), usual=with_most_common(self.usual))

    def without_arm(self, arm: int) -> "Sizes":
        return replace(self, groups=np.delete(self.groups, arm), usual=np.delete(self.usual, arm))
