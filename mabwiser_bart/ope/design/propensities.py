"""Propensities that a log lacks or must adjust: by the arms' shares, within strata, or by a model."""

import warnings
from collections.abc import Sequence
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

from ...baselines.features import feature_matrix
from .dependence import SURPRISE, codes_of, value_groups

GIVEN, RANDOMISED, ESTIMATED = "given", "randomised", "estimated"
ESTIMATED_WARNING = (
    "the propensities are estimated from the context, which assumes that nothing else drove the choice of "
    "arm; if anything did, every estimate is wrong, and the log cannot show it"
)
_KEYWORDS = {"randomised": RANDOMISED, "randomized": RANDOMISED, "estimated": ESTIMATED}
_FOLDS = 5
_FITS, _MISFITS = 4, 5  # z-scores of the weights' mean
_MOST_ARMS_FOR_TREES = 20  # boosting grows one tree per arm and round
_ROWS_PER_ARM = 10  # on average, in a stratum
_MOST_BINS = 50
_SWEEPS = 10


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
        scores = np.where(offered, shares + np.tensordot(weights, logs, 1), -np.inf)
        return log_softmax(scores, axis=1)[at_arm]

    start, limits = np.full(len(logs), 1 / len(logs)), [(0, 2)] * len(logs)
    return np.exp(log_chances(minimize(lambda weights: -log_chances(weights).mean(), start, bounds=limits).x))


def strata_of(columns: Sequence[pd.Series], arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (row, division). Columns are crossed while the cells stay large, and else kept apart."""
    most = max(2, len(arms) // (_ROWS_PER_ARM * len(np.unique(arms))))
    divisions: list[np.ndarray] = []
    for groups in sorted((_groups(values, most) for values in columns), key=np.max):
        if divisions:
            crossed = np.unique(divisions[-1] * (groups.max() + 1) + groups, return_inverse=True)[1]
            if crossed.max() < most:
                divisions[-1] = crossed
                continue
        divisions.append(groups)
    merged = [_merged(groups, arms, offered) for groups in divisions]
    return np.array(merged, int).reshape(-1, len(arms)).T


def calibrated(
    propensities: np.ndarray, arms: np.ndarray, strata: np.ndarray, offered: np.ndarray | None = None
) -> np.ndarray:
    """Rescaled so that in each stratum an arm's weights sum to the rows that had it on offer.

    With one division of a randomised log, that gives each arm's share of its stratum. Several are raked.
    """
    for _ in range(_SWEEPS if strata.shape[1] > 1 else 1):
        for groups in strata.T:
            cells = pd.factorize(groups * (arms.max() + 1) + arms)[0]
            totals = np.bincount(cells, 1 / propensities)[cells]
            propensities = propensities * totals / _offers(groups, arms, offered)[groups, arms]
    return np.minimum(propensities, 1)


def absent_arms(strata: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    """Of shape (row, arm): whether a stratum of the row never got an arm that others did."""
    absent = np.zeros((len(arms), n_arms), bool)
    for groups in strata.T:
        absent |= (_plays(groups, arms, n_arms) == 0)[groups]
    return absent & (np.bincount(arms, minlength=n_arms) > 0)


def _groups(values: pd.Series, most: int) -> np.ndarray:
    """Numbered so that neighbours may be merged: numbers by value, and names by how often they occur."""
    codes = np.unique(codes_of(values), return_inverse=True)[1]
    if not pd.api.types.is_numeric_dtype(values):
        return np.argsort(np.argsort(np.bincount(codes), kind="stable"))[codes]
    if codes.max() < most:
        return codes
    bins = value_groups(pd.Series(codes).where(values.notna().to_numpy()), min(most // 2 + 1, _MOST_BINS))
    return np.argsort(np.argsort(np.bincount(bins, codes) / np.bincount(bins)))[bins]


def _merged(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """A group that lacks an arm joins its neighbour, unless it is too large to lack it by chance."""
    offers = _offers(groups, arms, offered)
    plays = _plays(groups, arms, offers.shape[1])
    is_played = plays.any(axis=0)
    least_shares = np.where(plays > 0, plays / np.maximum(offers, 1), 1).min(axis=0)
    merged, first = np.arange(len(plays)), 0
    run_plays, run_offers = np.zeros((2, offers.shape[1]))
    for group in range(len(plays)):
        if (((plays[group] == 0) * offers[group] * least_shares)[is_played] > SURPRISE).any():
            continue
        if not run_offers.any():
            first = group
        merged[group] = first
        run_plays, run_offers = run_plays + plays[group], run_offers + offers[group]
        expected = ((run_plays == 0) * run_offers * least_shares)[is_played]
        if not expected.any() or (expected > SURPRISE).any():
            run_plays, run_offers = np.zeros((2, offers.shape[1]))
    if run_offers.any() and first:
        merged[merged == first] = merged[first - 1]
    return np.unique(merged, return_inverse=True)[1][groups]


def _plays(groups: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    return np.bincount(groups * n_arms + arms, minlength=(groups.max() + 1) * n_arms).reshape(-1, n_arms)


def _offers(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (group, arm): the rows that had the arm on offer."""
    if offered is None:
        return np.repeat(np.bincount(groups)[:, None], arms.max() + 1, axis=1)
    return np.column_stack([np.bincount(groups, each) for each in offered.T])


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
