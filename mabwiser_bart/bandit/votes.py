"""The arithmetic of a decision, in kernels: for one row, numpy's cost a call would be most of the time.

Candidates are (arm, candidate, row) scores, of which a decision uses one. Masks are (row, arm).
"""

import numpy as np

from ..bart.jit import kernel

HALF_SURE = 80  # rows at which a neglected arm's spread is halfway from 1 to the setting


@kernel
def sharpen(
    values: np.ndarray, spread: float, arm_rows: np.ndarray, few_rows: int, means: np.ndarray
) -> None:
    """Pull each arm's draws towards their mean, in place; ``means`` is (row,) scratch.

    A neglected arm with few rows keeps its spread, since a rare region where it pays may yet be unseen.
    """
    n_arms, n_draws, n_rows = values.shape
    n_fitted = 0
    for arm in range(n_arms):
        n_fitted += arm_rows[arm]
    for arm in range(n_arms):
        neglect = 1.0 if arm_rows[arm] < few_rows else max(1 - arm_rows[arm] * n_arms / n_fitted, 0.0)
        kept = spread + (1 - spread) * neglect / (1 + (arm_rows[arm] / HALF_SURE) ** 2)
        for row in range(n_rows):
            means[row] = 0.0
        for draw in range(n_draws):
            for row in range(n_rows):
                means[row] += values[arm, draw, row]
        for row in range(n_rows):
            means[row] /= n_draws
        for draw in range(n_draws):
            for row in range(n_rows):
                values[arm, draw, row] = means[row] + kept * (values[arm, draw, row] - means[row])


@kernel
def count_wins(candidates: np.ndarray, allowed: np.ndarray, weights: np.ndarray, wins: np.ndarray) -> None:
    """Add each candidate's weight to the (row, arm) ``wins`` of its best allowed arm; a tie shares it."""
    n_arms, n_candidates, n_rows = candidates.shape
    for candidate in range(n_candidates):
        for row in range(n_rows):
            best, n_best = -np.inf, 0
            for arm in range(n_arms):
                best = max(best, candidates[arm, candidate, row] if allowed[row, arm] else -np.inf)
            for arm in range(n_arms):
                n_best += allowed[row, arm] & (candidates[arm, candidate, row] == best)
            share = weights[candidate] / max(n_best, 1)
            for arm in range(n_arms):
                wins[row, arm] += share * (allowed[row, arm] & (candidates[arm, candidate, row] == best))


@kernel
def pick_arms(
    scores: np.ndarray,
    allowed: np.ndarray,
    epsilon: float,
    floor: float,
    chances: np.ndarray,
    arms: np.ndarray,
) -> None:
    """Pick each row's best arm by (arm, row) ``scores``, or explore. ``chances`` is (row, 3) uniforms."""
    n_arms, n_rows = scores.shape
    for row in range(n_rows):
        best, n_allowed = -np.inf, 0
        for arm in range(n_arms):
            if allowed[row, arm]:
                best, n_allowed = max(best, scores[arm, row]), n_allowed + 1
        exploring = chances[row, 1] < max(epsilon, n_allowed * floor)
        n_options = 0
        for arm in range(n_arms):
            n_options += allowed[row, arm] and (exploring or scores[arm, row] == best)
        n_to_skip = int(chances[row, 2] * n_options)
        for arm in range(n_arms):
            if allowed[row, arm] and (exploring or scores[arm, row] == best):
                arms[row] = arm if n_to_skip >= 0 else arms[row]
                n_to_skip -= 1
