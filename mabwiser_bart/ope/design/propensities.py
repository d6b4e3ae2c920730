"""Propensities for logs that have no column of them."""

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

from mabwiser_bart.baselines.features import feature_matrix
from mabwiser_bart.ope.design.folds import user_folds

GIVEN, RANDOMISED, ESTIMATED = "given", "randomised", "estimated"
ESTIMATED_WARNING = (
    "the propensities are estimated from the context, which assumes that nothing else drove the choice of "
    "arm; if anything did, every estimate is wrong, and the log cannot show it"
)
_KEYWORDS = {"randomised": RANDOMISED, "randomized": RANDOMISED, "estimated": ESTIMATED}
_FOLDS = 5
_FITS, _MISFITS = 4, 5  # z-scores of the weights' mean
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
        raise ValueError(f"a propensity is above 0 and at most 1 (30 percent is 0.3), not {float(value):g}")
    return float(value)


def arm_shares(arm_indices: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """Each row's arm's share of the rows that had the same arms on offer."""
    offers = np.zeros(len(arm_indices), int) if allowed is None else _offer_codes(allowed)
    cells = pd.factorize(offers * (arm_indices.max() + 1) + arm_indices)[0]
    return np.bincount(cells)[cells] / np.bincount(offers)[offers]


def _offer_codes(allowed: np.ndarray) -> np.ndarray:
    return np.unique(np.packbits(allowed, axis=1), axis=0, return_inverse=True)[1].ravel()


def lottery_chances(is_held: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Each row's chance of being held out, of shape (row, reading).

    If held-out rows are offered only the control, the log does not say whether the lottery also drew among
    the others who could get nothing else. The second reading is that it did.
    """
    is_shut = offered.sum(axis=1) == 1
    is_unclear = is_shut[is_held].all()
    groups = 1 * (is_shut & ~is_held) if is_unclear else _offer_codes(offered)
    chances = (np.bincount(groups, is_held) / np.bincount(groups))[groups]
    if is_unclear and groups.any():
        return np.column_stack([chances, np.full(len(chances), is_held.mean())])
    return chances[:, None]


def misfit(propensities: np.ndarray, arm_indices: np.ndarray) -> float:
    """The largest z-score of an arm's weights, which true propensities make sum to the number of rows."""
    weights = 1 / propensities
    totals, squares = np.bincount(arm_indices, weights), np.bincount(arm_indices, weights * (weights - 1))
    return float((abs(totals - len(weights)) / np.sqrt(np.maximum(squares, 1)))[totals > 0].max())


def of_the_played_arm(chances: np.ndarray, arm_indices: np.ndarray) -> tuple[np.ndarray, int] | None:
    """If these are one of two arms' chance on every row: the propensities, and that arm."""
    if len(played := np.unique(arm_indices)) != 2 or misfit(chances, arm_indices) < _MISFITS:
        return None
    options = [(np.where(arm_indices == arm, chances, 1 - chances), int(arm)) for arm in played]
    fitting = [each for each in options if each[0].min() > 0 and misfit(each[0], arm_indices) < _FITS]
    return fitting[0] if len(fitting) == 1 else None


def could_be_propensities(chances: np.ndarray, arm_indices: np.ndarray) -> bool:
    if not ((chances > 0) & (chances <= 1)).all():
        return False
    return misfit(chances, arm_indices) < _FITS or of_the_played_arm(chances, arm_indices) is not None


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
        return log_softmax(np.where(offered, shares + np.tensordot(weights, logs, 1), -np.inf), axis=1)[
            at_arm
        ]

    start, limits = np.full(len(logs), 1 / len(logs)), [(0, 2)] * len(logs)
    return np.exp(log_chances(minimize(lambda weights: -log_chances(weights).mean(), start, bounds=limits).x))
