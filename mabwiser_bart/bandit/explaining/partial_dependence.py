"""How the expected reward moves with one feature."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..learning.learner import Learner
from .diagnostics import stored_probes
from .intervals import fitted_reward_model, posterior_draws

_CURVE_POINTS, _MOST_LEVELS = 40, 20


def partial_dependence(learner: Learner, feature: Hashable) -> tuple[np.ndarray | list[Hashable], np.ndarray]:
    """Values of a feature, or its most frequent levels, and (draw, value, arm) averages over stored rows."""
    learner.require_contexts("plot")
    learner.require_rows("average over them")
    fitted_reward_model(learner)
    schema = learner.schema
    assert schema is not None
    if feature not in schema.labels:
        raise ValueError(f"there is no column {feature!r} in the contexts; their columns are {schema.labels}")
    column = schema.labels.index(feature)
    seen = pd.Series(learner.history.rows.contexts[:, column]).dropna()
    if seen.empty:
        raise ValueError(f"the column {feature!r} has only missing values")
    points: np.ndarray | list[Hashable]
    if schema.categorical[column]:
        values = seen.value_counts().index.to_numpy()[:_MOST_LEVELS]
        level_of = {code: level for level, code in schema.levels[column].copy().items()}
        points = [level_of[code] for code in values]
    elif seen.nunique() <= _CURVE_POINTS:  # quantiles would miss a rare value
        points = values = np.unique(seen)
    else:
        shares = np.linspace(0.01, 0.99, _CURVE_POINTS)
        values = np.unique(np.quantile(seen, shares))
        if len(values) < _CURVE_POINTS / 4:  # nearly all rows have one value
            values = np.union1d(values, np.quantile(seen.unique(), shares))
        points = values
    probes, averages = stored_probes(learner), []
    for value in values:
        probes[:, column] = value
        averages.append(posterior_draws(learner, probes).mean(axis=1))
    return points, np.stack(averages, axis=1)
