"""How the arm enters the model. Each encoding is one object, and no other module knows them apart."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...bart.data.rows import MAX_FEATURES
from ...bart.model.forest import N_PARTS, Design
from ...bart.model.likelihood import Gaussian
from ...bart.posterior.fitted_model import Model
from ...bart.posterior.validation import check_model, require
from ...bart.sampler.checkpoint import Checkpoint, regrouped
from ...bart.sampler.recording import check_memory
from ...bart.sampler.training_set import TrainingSet, make_training_set
from ...errors import InputError
from ..settings import BARTForest

POOLED = 0  # the group of all arms that have none of their own
MANY_ARMS = 64  # without features, more than this form a catalogue
ENOUGH_ROWS = 100  # for a group of its own, which costs about as much as a thousand rows do
# With features, an arm also needs this share of the rows or this many, unless arms are few.
_ENOUGH_SHARE, _MANY_ROWS, FEW_ARMS = 1 / 32, 1000, 12
_N_EFFECTS = 9


class JointRows(NamedTuple):
    """The rows of a model of several arms."""

    contexts: np.ndarray  # (stored row, column)
    categorical: np.ndarray  # (column,)
    row_indices: np.ndarray  # (row,) in `contexts`, arm after arm
    rewards: np.ndarray  # (row,)
    weights: np.ndarray | None  # (row,)
    places: np.ndarray  # (row,) its arm's place in the model
    n_arms: int
    periods: np.ndarray | None  # (row,) by their calls


def check_fit(model: Model, design: Design, n_features: int, settings: BARTForest) -> None:
    """Raise ValueError unless the model is whole, and its chains could go on under this design."""
    check_model(model, n_features, design.n_groups, settings.n_chains * settings.n_draws)
    if model.checkpoints:
        sizes = len(model.checkpoints), model.predictor.n_own, len(model.checkpoints[0].shared_values)
        require(sizes == (settings.n_chains, design.n_own, design.n_shared), "size of the chains")
        require(
            {len(chain.effect_rule) for chain in model.checkpoints} == {design.n_effects}, "number of effects"
        )


class Encoding:
    """One model per arm, which is "separate". The other encodings derive from `JointEncoding`."""

    def n_features(self, n_columns: int, n_arms: int) -> int:
        """What a model sees of contexts that have so many columns."""
        return n_columns

    def n_models(self, n_arms: int) -> int:
        return n_arms

    def design(self, settings: BARTForest, n_arms: int) -> Design:
        return Design(settings.prior, settings.n_trees)

    def check_size(self, settings: BARTForest, n_columns: int, n_arms: int) -> None:
        width = self.n_features(n_columns, n_arms)
        if width > MAX_FEATURES:
            raise InputError(
                f"encoding={settings.encoding!r} makes {width:,} features, "
                f"past the limit of {MAX_FEATURES:,}; use 'shared'"
            )
        n_draws = self.n_models(n_arms) * settings.n_chains * settings.n_draws
        check_memory(self.design(settings, n_arms), width, n_draws)

    def check_loaded(self, model: Model, settings: BARTForest, n_columns: int, n_arms: int) -> None:
        """Raise ValueError unless this is a whole model of so many arms."""
        check_fit(model, self.design(settings, n_arms), self.n_features(n_columns, n_arms), settings)


class JointEncoding(Encoding, ABC):
    """One model of all arms that have rows."""

    has_groups = False  # whether each arm's rows are a group of the model

    def n_models(self, n_arms: int) -> int:
        return 1

    @abstractmethod
    def training_set(self, design: Design, rows: JointRows, likelihood: Gaussian) -> TrainingSet: ...

    @abstractmethod
    def starts(self, earlier: Model, origins: np.ndarray, training: TrainingSet) -> list[Checkpoint]:
        """The earlier chains, if they can go on. ``origins`` holds each arm's earlier place, or -1."""

    @abstractmethod
    def evaluate(
        self, model: Model, n_arms: int, contexts: np.ndarray, draw_of_row: np.ndarray | None
    ) -> np.ndarray:
        """(arm, draw, row) expected rewards."""

    def group_of(self, place: int) -> int:
        return place if self.has_groups else 0

    def split_counts(self, model: Model, place: int, n_columns: int) -> np.ndarray:
        """The splits on each column of the contexts that bear on an arm."""
        return model.split_counts[self.group_of(place), -n_columns:]


class Shared(JointEncoding):
    """Shared trees hold one value per arm in each leaf, and each arm may have its own trees too."""

    has_groups = True

    def design(self, settings: BARTForest, n_arms: int) -> Design:
        return Design(settings.prior, settings.n_arm_trees, settings.n_trees, n_arms)

    def training_set(self, design: Design, rows: JointRows, likelihood: Gaussian) -> TrainingSet:
        return make_training_set(
            design,
            rows.contexts,
            rows.categorical,
            rows.row_indices,
            rows.rewards,
            likelihood,
            rows.places,
            rows.weights,
            periods=rows.periods,
        )

    def starts(self, earlier: Model, origins: np.ndarray, training: TrainingSet) -> list[Checkpoint]:
        return [regrouped(checkpoint, np.maximum(origins, 0)) for checkpoint in earlier.checkpoints]

    def evaluate(
        self, model: Model, n_arms: int, contexts: np.ndarray, draw_of_row: np.ndarray | None
    ) -> np.ndarray:
        return model.evaluate(contexts, draw_of_row)


class SharedSizes(Shared):
    """For a hurdle model's sizes. Its first group has no rows, and stands for all arms without events."""

    def design(self, settings: BARTForest, n_arms: int) -> Design:
        """Events are few, so the forest is small, and arms share their sizes until rows tell them apart."""
        prior = replace(settings.prior, linear=True, empty_leaves=True)
        return Design(prior, 0, max(settings.n_trees // 4, 1), n_arms, alike=tuple(range(N_PARTS)))


class _ArmInFeatures(JointEncoding):
    """A plain forest on features that tell the arm."""

    @abstractmethod
    def features(
        self, contexts: np.ndarray, categorical: np.ndarray, places: np.ndarray | int, n_arms: int
    ) -> np.ndarray: ...

    @abstractmethod
    def categorical(self, categorical: np.ndarray, n_arms: int) -> np.ndarray: ...

    def training_set(self, design: Design, rows: JointRows, likelihood: Gaussian) -> TrainingSet:
        features = self.features(rows.contexts[rows.row_indices], rows.categorical, rows.places, rows.n_arms)
        categorical = self.categorical(rows.categorical, rows.n_arms)
        return make_training_set(
            design,
            features,
            categorical,
            np.arange(len(features)),
            rows.rewards,
            likelihood,
            None,
            rows.weights,
        )

    def starts(self, earlier: Model, origins: np.ndarray, training: TrainingSet) -> list[Checkpoint]:
        same_width = len(earlier.predictor.binning.n_cuts) == len(training.binning.n_cuts)
        return (
            list(earlier.checkpoints) if same_width and np.array_equal(origins, range(len(origins))) else []
        )

    def evaluate(
        self, model: Model, n_arms: int, contexts: np.ndarray, draw_of_row: np.ndarray | None
    ) -> np.ndarray:
        categorical = model.predictor.binning.categorical[-contexts.shape[1] :]
        by_arm = (self.features(contexts, categorical, place, n_arms) for place in range(n_arms))
        return np.concatenate([model.evaluate(features, draw_of_row) for features in by_arm])


class OneHot(_ArmInFeatures):
    """One indicator per arm, then the context."""

    def n_features(self, n_columns: int, n_arms: int) -> int:
        return n_arms + n_columns

    def features(
        self, contexts: np.ndarray, categorical: np.ndarray, places: np.ndarray | int, n_arms: int
    ) -> np.ndarray:
        features = np.zeros((len(contexts), n_arms + contexts.shape[1]))
        features[np.arange(len(contexts)), places], features[:, n_arms:] = 1, contexts
        return features

    def categorical(self, categorical: np.ndarray, n_arms: int) -> np.ndarray:
        return np.concatenate([np.zeros(n_arms, bool), categorical])


class Multi(_ArmInFeatures):
    """One block of features per arm. Other arms' blocks hold 0, or for categories no level."""

    def n_features(self, n_columns: int, n_arms: int) -> int:
        return n_arms * n_columns

    def features(
        self, contexts: np.ndarray, categorical: np.ndarray, places: np.ndarray | int, n_arms: int
    ) -> np.ndarray:
        blocks = np.tile(np.where(categorical, np.nan, 0.0), (len(contexts), n_arms, 1))
        blocks[np.arange(len(contexts)), places] = contexts
        return blocks.reshape(len(contexts), n_arms * contexts.shape[1])

    def categorical(self, categorical: np.ndarray, n_arms: int) -> np.ndarray:
        return np.tile(categorical, n_arms)

    def split_counts(self, model: Model, place: int, n_columns: int) -> np.ndarray:
        return model.split_counts[0].reshape(-1, n_columns)[place]


SEPARATE, SIZES = Encoding(), SharedSizes()
_BY_NAME = {"separate": SEPARATE, "one-hot": OneHot(), "multi": Multi(), "shared": Shared()}


def encoding_of(settings: BARTForest) -> Encoding:
    return _BY_NAME[settings.encoding]


def is_catalogue(settings: BARTForest, n_arms: int, n_arm_columns: int) -> bool:
    return settings.encoding == "shared" and (n_arm_columns > 0 or n_arms > MANY_ARMS)


def has_own_group(counts: np.ndarray, n_arm_columns: int) -> np.ndarray:
    """From each arm's rows."""
    if not n_arm_columns:
        return counts >= ENOUGH_ROWS
    if len(counts) <= FEW_ARMS:
        return counts > 0
    return counts >= np.clip(_ENOUGH_SHARE * counts.sum(), ENOUGH_ROWS, _MANY_ROWS)


def catalogue_design(settings: BARTForest, n_groups: int, n_arm_columns: int) -> Design:
    return Design(
        settings.prior, settings.n_arm_trees, settings.n_trees, n_groups, (), _N_EFFECTS, n_arm_columns
    )


def catalogue_size_design(settings: BARTForest, n_groups: int, n_arm_columns: int) -> Design:
    return replace(SIZES.design(settings, n_groups), n_effects=1, n_cluster_features=n_arm_columns)
