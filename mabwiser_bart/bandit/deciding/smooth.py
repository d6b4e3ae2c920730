"""The rule that gives each arm a chance by how far it trails the leader, and draws the arm from those.

Gaps to the leader, and their posterior standard deviations ("doubt"), are in units of the rewards' noise.
docs/tuned.md has the formula.
"""

import math

import numpy as np

from ...bart.jit import inlined, kernel
from ...bart.model.noise import NO_SPREAD
from ...bart.posterior.fitted_model import row_blocks
from ..learning.catalogue import Catalogue
from ..learning.catalogue_design import FEW_ARMS
from .probabilities import with_exploration
from .request import Request
from .rule import Choices, Rule
from .scores import kept_spread, neglect_of, total

# Where gap and doubt are both below FAINT, a row tells little and costs little, so the spread widens.
FAINT, FAINT_SPREAD = 0.3, 0.25
# There the less tried arm, whose rows tell more about the gap, also has a head start in standard deviations.
HEAD_START = 1.3
NEW_ROWS = 25  # at which a neglected arm's spread is halfway from 1 to the others'
# Odds that outlast Thompson sampling's. They halve at SURE standard deviations, and at a gap of COSTLY_GAP.
SECOND_LOOK, SURE, COSTLY_GAP = 0.018, 4.0, 0.15
# Odds of an arm that is not far behind, until it has enough rows to have met a region of a few percent.
TRIAL, TRIAL_ROWS, TRIAL_GAP = 0.12, 200, 0.9
_LEAST = 1e-12


@inlined
def _odds(
    gap: float, doubt: float, spread: float, neglect: float, n_rows: int, leader_rows: int, n_rivals: int
) -> float:
    """Of a trailing arm against the leader."""
    faintness = 1 / (1 + (doubt / FAINT) ** 4 + (gap / FAINT) ** 4)
    spread += faintness * max(FAINT_SPREAD - spread, 0.0)
    imbalance = (math.sqrt(leader_rows) - math.sqrt(n_rows)) / math.sqrt(max(leader_rows + n_rows, 1))
    z = max(gap / doubt - faintness * HEAD_START * imbalance / n_rivals, 0.0)
    z /= kept_spread(spread, neglect, n_rows / NEW_ROWS)
    thompson = math.exp(-z * (1.5976 + 0.070566 * z * z))  # Phi(-z) / Phi(z), by Bowling and others' fit
    second_look = SECOND_LOOK / (1 + (gap / doubt / SURE) ** 4) / (1 + (gap / COSTLY_GAP) ** 2)
    trial = TRIAL * neglect / (1 + (n_rows / TRIAL_ROWS) ** 4) * math.exp(-((gap / TRIAL_GAP) ** 2))
    return max(thompson + (1 - thompson) * (second_look + trial) / n_rivals, _LEAST)


@kernel
def _fill_odds(
    values: np.ndarray,
    draw_weights: np.ndarray,
    allowed: np.ndarray,
    noise: np.ndarray,
    arm_rows: np.ndarray,
    arms: np.ndarray,
    spread: float,
    care: float,
    draw_of_row: np.ndarray,
    odds: np.ndarray,
    scores: np.ndarray,
) -> None:
    """From (arm, draw, row) ``values``. The (row, arm) ``scores`` are one draw, pulled towards the mean."""
    n_arms, n_draws, n_rows = values.shape
    n_fitted = total(arm_rows)
    for row in range(n_rows):
        means, leader, n_allowed = scores[row], -1, 0
        for arm in range(n_arms):
            mean = 0.0
            for draw in range(n_draws):
                mean += draw_weights[draw] * values[arm, draw, row]
            means[arm] = mean
            n_allowed += allowed[row, arm]
            if allowed[row, arm] and (leader < 0 or mean > means[leader]):
                leader = arm
        for arm in range(n_arms):
            odds[row, arm] = allowed[row, arm]
            if arm == leader or not allowed[row, arm]:
                continue
            unit = 2 / (noise[arms[arm]] + noise[arms[leader]])
            gap, variance = (means[leader] - means[arm]) * unit, _LEAST
            for draw in range(n_draws):
                lead = (values[leader, draw, row] - values[arm, draw, row]) * unit
                variance += draw_weights[draw] * (lead - gap) ** 2
            own_rows, leader_rows = arm_rows[arms[arm]], arm_rows[arms[leader]]
            neglect = care * neglect_of(own_rows, len(arm_rows), n_fitted)
            odds[row, arm] = _odds(
                gap, math.sqrt(variance), spread, neglect, own_rows, leader_rows, n_allowed - 1
            )
        for arm in range(n_arms):
            scores[row, arm] += spread * (values[arm, draw_of_row[row], row] - means[arm])


def _care(request: Request) -> float:
    """The share of neglected arms that a catalogue can afford to try, which grows with its rows."""
    if type(request.reward_model) is not Catalogue:
        return 1.0
    return min((FEW_ARMS + request.learner.n_seen / TRIAL_ROWS) / len(request.learner.status), 1.0)


def _chances_and_scores(request: Request, draw_of_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both are (row, arm)."""
    learner, reward_model, allowed = request.learner, request.reward_model, request.allowed
    n_draws, weights = reward_model.n_draws, request.weights
    weights = np.full(n_draws, 1 / n_draws) if weights is None else weights
    # While all rewards are equal, any gap is the sampler's noise.
    spread = 1.0 if reward_model.pooled.noise == NO_SPREAD else learner.settings.spread
    odds, scores = np.empty(allowed.shape), np.empty(allowed.shape)
    for rows in row_blocks(len(allowed), allowed.shape[1] * n_draws):
        _fill_odds(
            reward_model.for_smooth_chances(request.contexts[rows], request.some_arms),
            weights,
            allowed[rows],
            reward_model.mean_noise,
            learner.status["fitted"],
            request.arms,
            spread,
            _care(request),
            draw_of_row[rows],
            odds[rows],
            scores[rows],
        )
    return with_exploration(request, odds), scores


def _probabilities(request: Request) -> np.ndarray:
    return _chances_and_scores(request, np.zeros(len(request.allowed), np.int64))[0]


@kernel
def _draw_arms(chances: np.ndarray, uniforms: np.ndarray, arms: np.ndarray) -> None:
    for row in range(len(arms)):
        left = uniforms[row, 1]
        for arm in range(chances.shape[1]):
            if chances[row, arm] > 0 and left >= 0:
                arms[row] = arm
                left -= chances[row, arm]


def _choose(request: Request, with_probabilities: bool) -> Choices:
    uniforms = request.randomness.uniforms((len(request.allowed), 2))
    draw_of_row = (uniforms[:, 0] * request.reward_model.n_draws).astype(np.int64)
    chances, scores = _chances_and_scores(request, draw_of_row)
    _draw_arms(chances, uniforms, arms := np.empty(len(chances), np.int64))
    return Choices(arms, scores.T, chances)


SMOOTH = Rule(_probabilities, _choose)
