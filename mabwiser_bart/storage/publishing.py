"""What is left of a learner in a file for servers: no rows, and no value that only a few people have."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..bandit.learning.history import no_history
from ..bandit.learning.learner import Learner
from ..bart.data.binning import FEWEST_ROWS
from ..contexts.cells import HashedLevels
from ..contexts.schema import Schema


def without_rows(learner: Learner) -> Learner:
    """The chains' checkpoints go too, since only learning needs them."""
    schema, reward_model = learner.schema, learner.reward_model
    return learner._replace(
        has_rows=False,
        history=no_history(learner.n_features if schema else 0),
        schema=_hashed(schema, learner) if schema and schema.salt is None else schema,
        reward_model=reward_model and reward_model.without_checkpoints(),
    )


def _hashed(schema: Schema, learner: Learner) -> Schema:
    """Even a hash would tell whoever guesses a rare category that someone has it, so those are left out.

    People keep their hashed ids, without which the file could not decide for them.
    """
    contexts, hashed = learner.history.rows.contexts, []
    people = np.arange(len(contexts), dtype=float)
    if schema.user is not None:
        people = np.where(np.isnan(contexts[:, schema.user]), -1 - people, contexts[:, schema.user])
    for column, levels in enumerate(schema.levels):
        if levels and column not in schema.optional and learner.has_rows:
            n_people = pd.Series(people).groupby(contexts[:, column]).nunique()
            common = set(n_people.index[n_people >= FEWEST_ROWS])
            levels = {level: code for level, code in levels.items() if code in common}
        hashed.append(HashedLevels.of(levels, learner.salt))
    return replace(schema, levels=tuple(hashed), salt=learner.salt)


def rough(profile: np.ndarray | None) -> np.ndarray | None:
    """Its quantiles to within 5%, since each is some row's value."""
    return None if profile is None else np.vstack([np.exp(np.log(profile[:-1]).round(1)), profile[-1]])
