"""Rank-normalised split R-hat and bulk effective draws (Vehtari et al. 2021).

Each takes (quantity, chain, draw), and gives NaN for a constant quantity or under four draws per chain.
"""

import numpy as np
import scipy


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    size = draws.shape[1] * draws.shape[2]
    ranks = scipy.stats.rankdata(draws.reshape(len(draws), size), axis=1)
    return scipy.special.ndtri((ranks - 3 / 8) / (size + 1 / 4)).reshape(draws.shape)


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and overall."""
    n_draws = scores.shape[2]
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    overall = within * (n_draws - 1) / n_draws + scores.mean(axis=2).var(axis=1, ddof=1)
    return within, np.where(overall > 1e-20, overall, np.nan)


def r_hat(draws: np.ndarray) -> np.ndarray:
    if draws.shape[2] < 4:
        return np.full(len(draws), np.nan)
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    with np.errstate(divide="ignore"):
        bulk, tail = (
            np.sqrt(np.divide(*_variances(_normal_scores(part))[::-1])) for part in (halves, folded)
        )
    return np.fmax(bulk, tail)


def effective_draws(draws: np.ndarray) -> np.ndarray:
    if draws.shape[2] < 4:
        return np.full(len(draws), np.nan)
    scores = _normal_scores(_split(draws))
    _, n_chains, n_draws = scores.shape
    spectrum = scipy.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * n_draws, axis=2)
    covariance = scipy.fft.irfft(np.abs(spectrum) ** 2, axis=2)[:, :, :n_draws].mean(axis=1) / n_draws
    within, overall = _variances(scores)
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    # Geyer's rule: sum pairs of lags, made non-increasing, up to the first pair that is not positive.
    n_pairs = max((n_draws - 1) // 2, 1)
    pairs = correlation[:, 0 : 2 * n_pairs : 2] + correlation[:, 1 : 2 * n_pairs : 2]
    stop = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), n_pairs - 1)
    summed = np.where(np.arange(n_pairs) < stop[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(correlation[np.arange(len(draws)), 2 * stop], 0)
    size = n_chains * n_draws
    return np.where(np.isnan(overall), np.nan, size / np.maximum(time, 1 / np.log10(size)))
