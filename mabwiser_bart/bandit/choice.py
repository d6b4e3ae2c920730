"""From the posterior to scores, choices, and the chance that each choice had."""

from typing import NamedTuple

import numpy as np

from ..bart.model import row_blocks
from .beliefs import Beliefs
from .dealer import Dealer
from .knowledge import Knowledge
from .refit import FEW_ROWS
from .votes import count_wins, pick_arms, sharpen

THOMPSON, GREEDY, UCB = STRATEGIES = "thompson", "greedy", "ucb"


class Strategy(NamedTuple):
    name: str
    strength: float = 0.0  # greedy's epsilon, or UCB's alpha


class Request(NamedTuple):
    """Rows to decide for, and the knowledge that they were read against."""

    knowledge: Knowledge
    strategy: Strategy
    contexts: np.ndarray
    allowed: np.ndarray  # (row, arm)

    @property
    def beliefs(self) -> Beliefs | None:
        return self.knowledge.beliefs if self.knowledge.started else None

    @property
    def epsilon(self) -> float:
        return self.strategy.strength if self.strategy.name == GREEDY else 0.0

    @property
    def weights(self) -> np.ndarray | None:
        return self.knowledge.draw_weights if self.strategy.name == THOMPSON else None


class Choices(NamedTuple):
    arms: np.ndarray  # (row,)
    scores: np.ndarray  # (arm, row)
    probabilities: np.ndarray | None  # (row, arm)


def _candidates(request: Request, beliefs: Beliefs, rows: slice) -> np.ndarray:
    """(arm, candidate, row): the scores that a decision picks one set of."""
    values, (name, strength) = beliefs.evaluate(request.contexts[rows]), request.strategy
    if name == THOMPSON:
        spread = request.knowledge.settings.spread
        if spread != 1:
            sharpen(values, spread, request.knowledge.status["fitted"], FEW_ROWS, np.empty(values.shape[2]))
        return values
    mean = values.mean(axis=1, keepdims=True)
    if name == GREEDY:
        return mean
    width = beliefs.scale.width  # squares of raw rewards may overflow
    return mean + strength * width * ((values - mean) / width).std(axis=1, keepdims=True)


def _equal_shares(request: Request) -> np.ndarray:
    return request.allowed / request.allowed.sum(axis=1, keepdims=True)


def _with_exploration(request: Request, wins: np.ndarray) -> np.ndarray:
    shares, floor = wins / wins.sum(axis=1, keepdims=True), request.knowledge.settings.min_probability
    if not floor and not request.epsilon:
        return shares
    exploration = np.clip(floor * request.allowed.sum(axis=1, keepdims=True), request.epsilon, 1)
    return (1 - exploration) * shares + exploration * _equal_shares(request)


def _survey(
    request: Request, beliefs: Beliefs, chosen: np.ndarray, with_probabilities: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """(arm, row) scores under each row's chosen candidate, and the probabilities if they are wanted."""
    if (
        request.strategy.name == THOMPSON
        and request.knowledge.settings.spread == 1
        and not with_probabilities
    ):
        return beliefs.evaluate(request.contexts, chosen)[:, 0], None
    n_rows, n_arms = request.allowed.shape
    scores, wins = np.empty((n_arms, n_rows)), np.zeros((n_rows, n_arms))
    weights = request.weights if with_probabilities else None
    for rows in row_blocks(n_rows, n_arms * beliefs.n_draws):
        candidates = _candidates(request, beliefs, rows)
        scores[:, rows] = candidates[:, chosen[rows], np.arange(candidates.shape[2])]
        if with_probabilities:
            weights = np.ones(candidates.shape[1]) if weights is None else weights
            count_wins(candidates, request.allowed[rows], weights, wins[rows])
    return scores, _with_exploration(request, wins) if with_probabilities else None


def probabilities(request: Request) -> np.ndarray:
    if request.beliefs is None:
        return _equal_shares(request)
    shares = _survey(request, request.beliefs, np.zeros(len(request.contexts), np.int64), True)[1]
    assert shares is not None
    return shares


def _chosen_candidates(request: Request, beliefs: Beliefs, dealer: Dealer, chances: np.ndarray) -> np.ndarray:
    if request.strategy.name != THOMPSON:
        return np.zeros(len(chances), np.int64)
    weights = request.weights
    if weights is None:
        return dealer.draws(len(chances), beliefs.n_draws, request.knowledge.n_refits)
    return np.searchsorted(np.cumsum(weights)[:-1], chances[:, 0], side="right")


def draw_scores(request: Request, dealer: Dealer) -> np.ndarray:
    """(row, arm) scores of one decision each. During the round-robin start they are random."""
    return (
        dealer.uniforms(request.allowed.shape)
        if request.beliefs is None
        else choose(request, dealer).scores.T
    )


def choose(request: Request, dealer: Dealer, with_probabilities: bool = False) -> Choices:
    beliefs, allowed = request.beliefs, request.allowed
    if beliefs is None:
        return Choices(dealer.in_turn(allowed), np.zeros(allowed.T.shape), _equal_shares(request))
    chances, arms = dealer.uniforms((len(allowed), 3)), np.zeros(len(allowed), np.int64)
    chosen = _chosen_candidates(request, beliefs, dealer, chances)
    scores, shares = _survey(request, beliefs, chosen, with_probabilities)
    pick_arms(scores, allowed, request.epsilon, request.knowledge.settings.min_probability, chances, arms)
    return Choices(arms, scores, shares)


def ranking(request: Request, dealer: Dealer, k: int) -> list[list[int]]:
    """The choice first, then the other allowed arms by their scores in the same draw."""
    arms, scores, _ = choose(request, dealer)
    scores = np.where(request.allowed, scores.T, -np.inf)
    scores[np.arange(len(arms)), arms] = np.inf
    order = np.lexsort((dealer.uniforms(scores.shape), -scores), axis=1)[:, :k]
    return [
        row[:n_allowed] for row, n_allowed in zip(order.tolist(), request.allowed.sum(axis=1), strict=True)
    ]
