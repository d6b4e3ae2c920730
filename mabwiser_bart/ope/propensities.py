"""Propensities that a log lacks: one for all rows, a holdout's, or a model's."""

import warnings
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold

from ..baselines.features import feature_matrix
from ..errors import InputError
from ..logs.assignment import ESTIMATED, RANDOMISED, arm_shares, offer_codes

ESTIMATED_WARNING = (
    "the propensities are estimated from the context, which assumes that nothing else drove the choice of "
    "arm; if anything did, every estimate is wrong, and the log cannot show it"
)
_KEYWORDS = {"randomised": RANDOMISED, "randomized": RANDOMISED, "estimated": ESTIMATED}
_FOLDS = 5
_MOST_ARMS_FOR_TREES = 20  # boosting grows one tree per arm and round


def for_all_rows(value: Any) -> float | str | None:
    """One number, `RANDOMISED` or `ESTIMATED`, if `value` is or spells one; else None."""
    if isinstance(value, str):
        text = value.strip().lower()
        if text in _KEYWORDS:
            return _KEYWORDS[text]
        try:
            value = Fraction(text.removesuffix("%").replace(" ", "").replace(",", "."))
        except (ValueError, ZeroDivisionError):
            return None
        value /= 100 if text.endswith("%") else 1
    elif isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    if not 0 < float(value) <= 1:
        raise InputError(f"a propensity is above 0 and at most 1 (30 percent is 0.3), not {float(value):g}")
    return float(value)


def lottery_chances(is_held: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Each row's chance of being held out, of shape (row, reading).

    If held-out rows are offered only the control, the log does not say whether the lottery also drew among
    the others who could get nothing else. The second reading is that it did.
    """
    is_shut = offered.sum(axis=1) == 1
    is_unclear = is_shut[is_held].all()
    groups = 1 * (is_shut & ~is_held) if is_unclear else offer_codes(offered)
    chances = (np.bincount(groups, is_held) / np.bincount(groups))[groups]
    if is_unclear and groups.any():
        return np.column_stack([chances, np.full(len(chances), is_held.mean())])
    return chances[:, None]


def estimated(
    arm_indices: np.ndarray, contexts: pd.DataFrame, clusters: np.ndarray, allowed: np.ndarray | None
) -> np.ndarray:
    """Each row's arm's chance, by a logistic regression and boosted trees fitted on the other users."""
    if contexts.columns.empty:
        return arm_shares(arm_indices, allowed)
    played, arms = np.unique(arm_indices, return_inverse=True)
    features = feature_matrix(contexts)
    if allowed is not None:
        features = np.hstack([features, allowed[:, played]])
    models = [LogisticRegression(max_iter=200)]
    if len(played) <= _MOST_ARMS_FOR_TREES:
        models.append(
            HistGradientBoostingClassifier(
                learning_rate=0.2, max_iter=30, max_depth=3, early_stopping=False, random_state=0
            )
        )
    logs, folds = np.zeros((len(models), len(arms), len(played))), user_folds(clusters, _FOLDS, seed=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for fold in np.unique(folds):
            held_out = folds == fold
            for model, table in zip(models, logs, strict=True):
                chances = np.zeros((held_out.sum(), len(played)))
                seen = np.unique(arms[~held_out])
                chances[:, seen] = (
                    model.fit(features[~held_out], arms[~held_out]).predict_proba(features[held_out])
                    if len(seen) > 1
                    else 1
                )
                table[held_out] = np.log(chances + 1 / len(arms))
    offered = np.ones(logs.shape[1:], bool) if allowed is None else allowed[:, played]
    return np.maximum(_blended(logs, arms, offered), 1 / len(arms))


def _blended(logs: np.ndarray, arms: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """The likeliest blend of log chances (model, row, arm). It also undoes the models' shrinkage."""
    shares = np.log(np.bincount(arms) / len(arms))
    logs, at_arm = logs - shares, (np.arange(len(arms)), arms)

    def log_chances(weights: np.ndarray) -> np.ndarray:
        scores = np.where(offered, shares + np.tensordot(weights, logs, 1), -np.inf)
        return log_softmax(scores, axis=1)[at_arm]

    start, limits = np.full(len(logs), 1 / len(logs)), [(0, 2)] * len(logs)
    return np.exp(log_chances(minimize(lambda weights: -log_chances(weights).mean(), start, bounds=limits).x))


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
