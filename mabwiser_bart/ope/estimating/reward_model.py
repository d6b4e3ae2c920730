"""The doubly robust estimator's model of rewards."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge

from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.ope.log import Log


def cross_fitted_rewards(log: Log, regressor: Any, seed: int) -> np.ndarray:
    """Predictions of shape (row, arm), each by its arm's model of the other half of the users."""
    features = np.zeros((len(log), 1)) if log.contexts.columns.empty else feature_matrix(log.contexts)
    regressor = clone(Ridge() if regressor is None else regressor)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    regressor.set_params(**dict.fromkeys(unseeded, seed))
    users = np.random.default_rng(seed).permutation(np.unique(log.cluster_indices))
    in_first_half = np.isin(log.cluster_indices, users[: len(users) // 2])
    predicted = np.zeros((len(log), len(log.arms)))
    if len(users) < 2:  # a resample of very few users can draw only one
        return predicted
    for held_out in (in_first_half, ~in_first_half):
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
