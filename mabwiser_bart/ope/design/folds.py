"""Splitting users for cross-fitting."""

import numpy as np
from sklearn.model_selection import GroupKFold


def user_folds(clusters: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """Each row's fold. A user's rows share one, and the folds hold equally many users."""
    folds, n_folds = np.zeros(len(clusters), int), min(n_folds, len(np.unique(clusters)))
    if n_folds > 1:  # a resample of very few users can draw only one
        # Not the seed itself, from which the log may have been simulated.
        state = int(np.random.SeedSequence([seed, 5]).generate_state(1)[0])
        splitter = GroupKFold(n_folds, shuffle=True, random_state=state)
        for fold, (_, rows) in enumerate(splitter.split(clusters, groups=clusters)):
            folds[rows] = fold
    return folds
