"""How the arm enters a model of several arms."""

import numpy as np

from ..bart.problem import Design
from .settings import BARTForest


def design_of(settings: BARTForest, n_arms: int) -> Design:
    if settings.encoding == "shared":
        return Design(settings.prior, settings.n_arm_trees, settings.n_trees, n_arms)
    return Design(settings.prior, settings.n_trees)


def n_model_features(encoding: str, n_features: int, n_arms: int) -> int:
    return {"one-hot": n_arms + n_features, "multi": n_arms * n_features}.get(encoding, n_features)


def with_arms(
    encoding: str, contexts: np.ndarray, arms: np.ndarray | int, n_arms: int, categorical: np.ndarray
) -> np.ndarray:
    """The features of "one-hot" or "multi". Other arms' blocks hold 0, or for categories no level."""
    n_rows, n_features = contexts.shape
    rows = np.arange(n_rows)
    if encoding == "one-hot":
        features = np.zeros((n_rows, n_arms + n_features))
        features[rows, arms], features[:, n_arms:] = 1, contexts
        return features
    blocks = np.tile(np.where(categorical, np.nan, 0.0), (n_rows, n_arms, 1))
    blocks[rows, arms] = contexts
    return blocks.reshape(n_rows, n_arms * n_features)


def categorical_with_arms(encoding: str, categorical: np.ndarray, n_arms: int) -> np.ndarray:
    return (
        np.concatenate([np.zeros(n_arms, bool), categorical])
        if encoding == "one-hot"
        else np.tile(categorical, n_arms)
    )
