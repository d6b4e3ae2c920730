"""What is left of a learner in a file for servers."""

import warnings
from dataclasses import replace

import numpy as np

from ..bandit.learning.history import Batch, History
from ..bandit.learning.learner import Learner
from ..bandit.model.reward_model import RewardModel
from ..bart.data.binning import MAX_BINS
from ..contexts.schema import Schema


def without_rows(learner: Learner) -> Learner:
    """It decides as before. The chains' checkpoints go too, since only learning needs them."""
    reward_model, width = learner.reward_model, learner.n_features if learner.schema else 0
    if learner.schema and learner.schema.user is not None:
        n_people = len(learner.schema.levels[learner.schema.user])
        warnings.warn(
            f"the file has no rows, but it still holds the ids and the effects of {n_people:,} people",
            stacklevel=4,
        )
    return learner._replace(
        has_rows=False,
        history=History.of(Batch(np.zeros(0, np.int32), np.zeros(0), np.zeros((0, width)), np.zeros(0))),
        schema=learner.schema
        and _without_rare_levels(learner.schema, reward_model, learner.arm_features is not None),
        reward_model=reward_model and reward_model.without_checkpoints(),
    )


def _without_rare_levels(schema: Schema, reward_model: RewardModel | None, with_features: bool) -> Schema:
    """A column of ids would list every user. Levels that no model has a bin for count as missing anyway."""
    binned: set[float] = set()
    for model in reward_model.models if reward_model else ():
        cuts, _, categorical = (
            array[: len(schema.kinds)] if with_features else array for array in model.predictor.binning
        )
        binned.update(cuts[categorical].ravel().tolist())
    levels = tuple(
        column
        if len(column) <= MAX_BINS or at in (schema.user, schema.period)
        else {level: code for level, code in column.items() if code in binned}
        for at, column in enumerate(schema.levels)
    )
    return replace(schema, levels=levels)
