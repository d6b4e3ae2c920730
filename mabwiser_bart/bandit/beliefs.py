"""The posterior of every arm's expected reward, put together from fitted models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bart.model import Model, row_blocks
from ..bart.scale import Scale
from .encodings import with_arms

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Joint:
    """One model of several arms."""

    model: Model
    encoding: str
    n_arms: int

    def evaluate(self, contexts: np.ndarray, chosen: np.ndarray | None) -> np.ndarray:
        if self.encoding == "shared":
            return self.model.evaluate(contexts, chosen)
        categorical = self.model.predictor.grid.categorical[-contexts.shape[1] :]
        features = (
            with_arms(self.encoding, contexts, arm, self.n_arms, categorical) for arm in range(self.n_arms)
        )
        return np.concatenate([self.model.evaluate(rows, chosen) for rows in features])

    def mean_of_arms(self, contexts: np.ndarray) -> np.ndarray:
        """The posterior mean, averaged over the arms."""
        blocks = row_blocks(len(contexts), self.n_arms * self.model.n_draws)
        return np.concatenate(
            [np.zeros(0), *(self.evaluate(contexts[rows], None).mean(axis=(0, 1)) for rows in blocks)]
        )


@dataclass(frozen=True, eq=False)
class Beliefs:
    """An arm follows its own model if it has one, and otherwise its place in the joint model.

    Beside a joint model, an own model describes how the arm differs from the joint arms' average.
    """

    joint: Joint | None
    places: tuple[int, ...]  # in the joint model, or OUTSIDE
    own: tuple[Model | None, ...]
    n_draws: int
    scale: Scale  # of all arms' rewards, centred where a newcomer's own model should be
    noise: float  # of all arms' rewards, in that scale

    @cached_property
    def _with_own(self) -> list[tuple[int, Model]]:
        return [(arm, model) for arm, model in enumerate(self.own) if model is not None]

    @cached_property
    def _is_joint_alone(self) -> bool:
        return (
            self.joint is not None and not self._with_own and self.places == tuple(range(self.joint.n_arms))
        )

    def evaluate(self, contexts: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        """Every draw as (arm, draw, row); or only the draw ``chosen[row]``, as (arm, 1, row)."""
        if self.joint is None:
            return np.concatenate([model.evaluate(contexts, chosen) for _, model in self._with_own])
        together = self.joint.evaluate(contexts, chosen)
        if self._is_joint_alone:
            return together
        values, average = together[list(self.places)], together.mean(axis=0)
        for arm, model in self._with_own:
            values[arm] = average + model.evaluate(contexts, chosen)[0]
        return values

    def model_of(self, arm: int) -> tuple[Model, int]:
        """The model that describes an arm, and its group there."""
        own = self.own[arm]
        if own is not None:
            return own, 0
        assert self.joint is not None
        return self.joint.model, self.places[arm] if self.joint.encoding == "shared" else 0

    def with_own(self, models: dict[int, Model]) -> "Beliefs":
        return replace(self, own=tuple(models.get(arm, model) for arm, model in enumerate(self.own)))

    def with_arm(self, model: Model) -> "Beliefs":
        return replace(self, places=(*self.places, OUTSIDE), own=(*self.own, model))

    def without_arm(self, arm: int) -> "Beliefs":
        return replace(
            self, places=self.places[:arm] + self.places[arm + 1 :], own=self.own[:arm] + self.own[arm + 1 :]
        )
