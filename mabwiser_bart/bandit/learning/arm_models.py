"""The posterior of every arm's expected reward, put together from fitted models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...bart.model.likelihood import Gaussian
from ...bart.posterior.fitted_model import Model, row_blocks
from .encodings import JointEncoding
from .gap_pooling import GapPooling
from .reward_model import RewardModel
from .sizes import Sizes

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Joint:
    """One model of several arms."""

    model: Model
    encoding: JointEncoding
    n_arms: int
    gap_pooling: GapPooling | None = None

    def evaluate(self, contexts: np.ndarray, draw_of_row: np.ndarray | None) -> np.ndarray:
        return self.encoding.evaluate(self.model, self.n_arms, contexts, draw_of_row)

    def mean_of_arms(self, contexts: np.ndarray) -> np.ndarray:
        """The posterior mean, averaged over the arms."""
        blocks = row_blocks(len(contexts), self.n_arms * self.model.n_draws)
        return np.concatenate(
            [np.zeros(0), *(self.evaluate(contexts[rows], None).mean(axis=(0, 1)) for rows in blocks)]
        )


@dataclass(frozen=True, eq=False)
class ArmModels(RewardModel):
    """An arm follows its own model if it has one, and otherwise its place in the joint model.

    Beside a joint model, an own model describes how the arm differs from the joint arms' average.
    """

    joint: Joint | None
    places: tuple[int, ...]  # in the joint model, or OUTSIDE
    own: tuple[Model | None, ...]
    n_draws: int
    pooled: Gaussian  # of all arms' rewards, centred where a new arm's own model should be
    sizes: Sizes | None = None  # with these, all of the above describe the chance of an event

    @cached_property
    def _with_own(self) -> list[tuple[int, Model]]:
        return [(arm, model) for arm, model in enumerate(self.own) if model is not None]

    @cached_property
    def _is_joint_alone(self) -> bool:
        return (
            self.joint is not None and not self._with_own and self.places == tuple(range(self.joint.n_arms))
        )

    @property
    def n_arms(self) -> int:
        return len(self.own)

    @property
    def usual(self) -> np.ndarray | None:
        return self.sizes.usual if self.sizes else None

    @property
    def models(self) -> list[Model]:
        shared = [part.model for part in (self.joint, self.sizes) if part is not None]
        return shared + [model for _, model in self._with_own]

    def evaluate(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None = None, arms: np.ndarray | None = None
    ) -> np.ndarray:
        return self._expected(self._first_part(contexts, draw_of_row, False), contexts, draw_of_row, arms)

    def for_smooth_chances(self, contexts: np.ndarray, arms: np.ndarray | None) -> np.ndarray:
        return self._expected(self._first_part(contexts, None, True), contexts, None, arms)

    def _expected(
        self,
        values: np.ndarray,
        contexts: np.ndarray,
        draw_of_row: np.ndarray | None,
        arms: np.ndarray | None,
    ) -> np.ndarray:
        if self.sizes is not None:
            values = self.sizes.expected(values, contexts, draw_of_row)
        return values if arms is None else values[arms]

    @cached_property
    def width(self) -> float:
        if self.sizes is None:
            return self.pooled.scale.width
        return self.pooled.scale.width * float(np.hypot(*self.sizes.model.likelihood.scale))

    def noise(self, arm: int) -> np.ndarray:
        model, group = self.model_of(arm)
        return model.noise_of(group) if self.sizes is None else self.sizes.noise(arm, model.noise_of(group))

    @cached_property
    def mean_noise(self) -> np.ndarray:
        return np.array([self.noise(arm).mean() for arm in range(len(self.own))])

    def _first_part(
        self, contexts: np.ndarray, draw_of_row: np.ndarray | None, pools_gaps: bool
    ) -> np.ndarray:
        if self.joint is None:
            return np.concatenate([model.evaluate(contexts, draw_of_row) for _, model in self._with_own])
        together = self.joint.evaluate(contexts, draw_of_row)
        if pools_gaps and self.joint.gap_pooling is not None:
            self.joint.gap_pooling.apply(together)
        if self._is_joint_alone:
            return together
        values, average = together[list(self.places)], together.mean(axis=0)
        for arm, model in self._with_own:
            values[arm] = average + model.evaluate(contexts, draw_of_row)[0]
        return values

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

    def with_own(self, models: dict[int, Model]) -> "ArmModels":
        return replace(self, own=tuple(models.get(arm, model) for arm, model in enumerate(self.own)))

    def with_arm(self, model: Model) -> "ArmModels":
        return replace(
            self,
            places=(*self.places, OUTSIDE),
            own=(*self.own, model),
            sizes=self.sizes and self.sizes.with_arm(),
        )

    def without_arm(self, arm: int) -> "ArmModels":
        return replace(
            self,
            places=self.places[:arm] + self.places[arm + 1 :],
            own=self.own[:arm] + self.own[arm + 1 :],
            sizes=self.sizes and self.sizes.without_arm(arm),
        )

    def without_checkpoints(self) -> "ArmModels":
        joint, sizes = self.joint, self.sizes
        return replace(
            self,
            joint=joint and replace(joint, model=replace(joint.model, checkpoints=())),
            sizes=sizes and replace(sizes, model=replace(sizes.model, checkpoints=())),
            own=tuple(model and replace(model, checkpoints=()) for model in self.own),
        )
