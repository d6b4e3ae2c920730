"""The doubly robust estimator's model of rewards."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge

from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.ope.design.folds import user_folds
from mabwiser_bart.ope.log import Log


def cross_fitted_rewards(log: Log, regressor: Any, seed: int) -> np.ndarray:
    """Predictions of shape (row, arm), each by its arm's model of the other half of the users."""
    contexts = log.contexts.drop(columns=list(log.unadjusted))
    known = np.zeros((len(log), 1)) if contexts.columns.empty else feature_matrix(contexts)
    regressor = clone(Ridge() if regressor is None else regressor)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    regressor.set_params(**dict.fromkeys(unseeded, seed))
    in_first_half = user_folds(log.cluster_indices, 2, seed) == 0
    predicted = np.zeros((len(log), len(log.arms)))
    if in_first_half.all():  # a resample of very few users can draw only one
        return predicted
    for held_out in (in_first_half, ~in_first_half):
        features = known if log.strata is None else np.column_stack([known, *_levels(log, ~held_out)])
        unseen = features[held_out]
        for arm in range(len(log.arms)):
            own = ~held_out & (log.arm_indices == arm)
            if own.sum() < 2:
                predicted[held_out, arm] = log.rewards[~held_out].mean()
            else:
                predicted[held_out, arm] = (
                    clone(regressor).fit(features[own], log.rewards[own]).predict(unseen)
                )
    return predicted


def _levels(log: Log, seen: np.ndarray) -> list[np.ndarray]:
    """Per division into strata, the standardised mean reward of each row's, from the `seen` rows."""
    assert log.strata is not None
    scores = (log.rewards - log.rewards[seen].mean()) / (log.rewards[seen].std() or 1) * seen
    return [
        (np.bincount(groups, scores) / (np.bincount(groups, seen) + 1))[groups] for groups in log.strata.T
    ]
