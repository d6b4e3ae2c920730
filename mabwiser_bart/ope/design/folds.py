"""Splitting users for cross-fitting."""

import numpy as np


def user_folds(clusters: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """Each row's fold. A user's rows share one, and the folds hold equally many users."""
    users, user_of_row = np.unique(clusters, return_inverse=True)
    return (np.random.default_rng([seed, 5]).permutation(len(users)) % n_folds)[user_of_row]
