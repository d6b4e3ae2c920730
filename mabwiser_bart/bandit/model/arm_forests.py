"""The fit of arms that are few enough for a model each, or for a place each in one model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...bart.posterior.fitted_model import Model, row_blocks
from .encodings import JointEncoding
from .reward_model import ArmFit

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Joint:
    """One model of several arms."""

    model: Model
    encoding: JointEncoding
    n_arms: int

    def evaluate(self, contexts: np.ndarray, draw_of_row: np.ndarray | None) -> np.ndarray:
        return self.encoding.evaluate(self.model, self.n_arms, contexts, draw_of_row)

    def mean_of_arms(self, contexts: np.ndarray) -> np.ndarray:
        """The posterior mean, averaged over the arms."""
        blocks = row_blocks(len(contexts), self.n_arms * self.model.n_draws)
        return np.concatenate(
            [np.zeros(0), *(self.evaluate(contexts[rows], None).mean(axis=(0, 1)) for rows in blocks)]
        )


@dataclass(frozen=True, eq=False)
class ArmForests(ArmFit):
    """An arm follows its own model if it has one, and otherwise its place in the joint model.

    Beside a joint model, an own model describes how the arm differs from the joint arms' average.
    """

    joint: Joint | None
    places: tuple[int, ...]  # in the joint model, or OUTSIDE
    own: tuple[Model | None, ...]

    @cached_property
    def _with_own(self) -> list[tuple[int, Model]]:
        return [(arm, model) for arm, model in enumerate(self.own) if model is not None]

    @cached_property
    def _places(self) -> np.ndarray | None:
        """None where the joint model's arms are just these."""
        assert self.joint is not None
        is_alone = not self._with_own and self.places == tuple(range(self.joint.n_arms))
        return None if is_alone else np.array(self.places, np.int64)

    @property
    def n_arms(self) -> int:
        return len(self.own)

    @property
    def models(self) -> list[Model]:
        return ([self.joint.model] if self.joint else []) + self.own_models

    @property
    def own_models(self) -> list[Model]:
        return [model for _, model in self._with_own]

    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None, arms: np.ndarray | None
    ) -> np.ndarray:
        if self.joint is None:
            values = np.concatenate([model.evaluate(contexts, draw_of_row) for _, model in self._with_own])
        else:
            values = together = self.joint.evaluate(contexts, draw_of_row)
            if self._places is not None:
                values = together[self._places]
            if self._with_own:
                average = together.mean(axis=0)
                for arm, model in self._with_own:
                    values[arm] = average + model.evaluate(contexts, draw_of_row)[0]
        return values if arms is None else values[arms]

    def noise(self, arms: np.ndarray) -> np.ndarray:
        return np.array([model.noise_of(group) for model, group in map(self.model_of, arms.tolist())])

    def model_of(self, arm: int) -> tuple[Model, int]:
        own = self.own[arm]
        if own is not None:
            return own, 0
        assert self.joint is not None
        return self.joint.model, self.joint.encoding.group_of(self.places[arm])

    def split_counts(self, arm: int, n_columns: int) -> np.ndarray:
        own = self.own[arm]
        if own is not None:
            return own.split_counts[0]
        assert self.joint is not None
        return self.joint.encoding.split_counts(self.joint.model, self.places[arm], n_columns)

    def with_own(self, models: dict[int, Model]) -> "ArmForests":
        return replace(self, own=tuple(models.get(arm, model) for arm, model in enumerate(self.own)))

    def with_arm(self, place: int, own: Model | None) -> "ArmForests":
        return replace(self, places=(*self.places, place), own=(*self.own, own))

    def without_arm(self, arm: int) -> "ArmForests":
        return replace(
            self, places=self.places[:arm] + self.places[arm + 1 :], own=self.own[:arm] + self.own[arm + 1 :]
        )

    def without_checkpoints(self) -> "ArmForests":
        joint = self.joint
        return replace(
            self,
            joint=joint and replace(joint, model=replace(joint.model, checkpoints=())),
            own=tuple(model and replace(model, checkpoints=()) for model in self.own),
        )
