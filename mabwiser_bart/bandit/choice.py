"""From the posterior to scores, choices, and the chance that each choice had."""

from typing import NamedTuple

import numpy as np

from ..bart.model import row_blocks
from .beliefs import Beliefs
from .dealer import Dealer
from .knowledge import Knowledge

THOMPSON, GREEDY, UCB = STRATEGIES = "thompson", "greedy", "ucb"
HALF_SURE = 100  # rows at which an arm's spread is halfway from 1 to the setting


class Strategy(NamedTuple):
    name: str
    strength: float = 0.0  # greedy's epsilon, or UCB's alpha


class Request(NamedTuple):
    """Rows to decide for, and the knowledge that they were read against."""

    knowledge: Knowledge
    strategy: Strategy
    contexts: np.ndarray
    allowed: np.ndarray | None  # (row, arm)

    @property
    def mask(self) -> np.ndarray:
        return (
            np.ones((len(self.contexts), len(self.knowledge.status)), bool)
            if self.allowed is None
            else self.allowed
        )

    @property
    def beliefs(self) -> Beliefs | None:
        return self.knowledge.beliefs if self.knowledge.started else None


class Choices(NamedTuple):
    arms: np.ndarray  # (row,)
    scores: np.ndarray  # (row, arm); minus infinity where not allowed
    probabilities: np.ndarray | None  # (row, arm)


def _candidates(request: Request, beliefs: Beliefs, rows: slice) -> np.ndarray:
    """(arm, candidate, row): the scores that a decision picks one set of."""
    values, (name, strength) = beliefs.evaluate(request.contexts[rows]), request.strategy
    spread = request.knowledge.settings.spread
    if name == THOMPSON and spread == 1:
        return values
    mean = values.mean(axis=1, keepdims=True)
    if name == GREEDY:
        return mean
    values -= mean
    if name == UCB:
        width = beliefs.scale.width  # squares of raw rewards may overflow
        return mean + strength * width * np.sqrt(np.mean((values / width) ** 2, axis=1, keepdims=True))
    # An arm with few rows keeps its whole spread: a rare region where it pays may yet be unseen.
    unsure = HALF_SURE / (HALF_SURE + request.knowledge.status["fitted"])
    values *= (spread + (1 - spread) * unsure)[:, None, None]
    values += mean
    return values


def _exploration(request: Request) -> np.ndarray | float:
    """The chance of a uniform choice among the allowed arms."""
    n_allowed = len(request.knowledge.status) if request.allowed is None else request.allowed.sum(axis=1)
    epsilon = request.strategy.strength if request.strategy.name == GREEDY else 0.0
    floor = request.knowledge.settings.min_probability
    return np.clip(n_allowed * floor, epsilon, 1.0) if floor else epsilon


def _win_shares(candidates: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """(row, arm); a tie is shared equally."""
    wins = candidates == candidates.max(axis=0)
    if weights is None and np.count_nonzero(wins) == wins[0].size:
        return (np.count_nonzero(wins, axis=1) / candidates.shape[1]).T
    shares = 1 / wins.sum(axis=0) * (1 / candidates.shape[1] if weights is None else weights[:, None])
    return np.einsum("adr,dr->ra", wins, shares)


def _weights(request: Request) -> np.ndarray | None:
    return request.knowledge.draw_weights if request.strategy.name == THOMPSON else None


def _survey(
    request: Request, chosen: np.ndarray, with_probabilities: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's scores under its chosen candidate, and the probabilities if they are wanted."""
    beliefs, allowed = request.beliefs, request.allowed
    assert beliefs is not None
    plain = request.strategy.name == THOMPSON and request.knowledge.settings.spread == 1
    if plain and not with_probabilities:
        scores = beliefs.evaluate(request.contexts, chosen)[:, 0].T
        return scores if allowed is None else np.where(allowed, scores, -np.inf), None
    scores = np.empty((len(chosen), len(beliefs.own)))
    shares = np.empty_like(scores)
    for rows in row_blocks(len(chosen), len(beliefs.own) * beliefs.n_draws):
        candidates = _candidates(request, beliefs, rows)
        if allowed is not None:
            candidates = np.where(allowed[rows].T[:, None], candidates, -np.inf)
        scores[rows] = candidates[:, chosen[rows], np.arange(candidates.shape[2])].T
        if with_probabilities:
            shares[rows] = _win_shares(candidates, _weights(request))
    if not with_probabilities:
        return scores, None
    exploration = np.reshape(_exploration(request), (-1, 1))
    return scores, (1 - exploration) * shares + exploration * _equal_shares(
        request
    ) if exploration.any() else shares


def _equal_shares(request: Request) -> np.ndarray:
    mask = request.mask
    return mask / mask.sum(axis=1, keepdims=True)


def probabilities(request: Request) -> np.ndarray:
    if request.beliefs is None:
        return _equal_shares(request)
    shares = _survey(request, np.zeros(len(request.contexts), np.int64), True)[1]
    assert shares is not None
    return shares


def _chosen_candidates(request: Request, beliefs: Beliefs, dealer: Dealer, chance: np.ndarray) -> np.ndarray:
    if request.strategy.name != THOMPSON:
        return np.zeros(len(chance), np.int64)
    weights = _weights(request)
    if weights is None:
        return dealer.draws(len(chance), beliefs.n_draws, request.knowledge.n_refits)
    return np.searchsorted(np.cumsum(weights)[:-1], chance, side="right")


def draw_scores(request: Request, dealer: Dealer) -> np.ndarray:
    """(row, arm) scores of one decision each. During the round-robin start they are random."""
    if request.beliefs is None:
        return dealer.uniforms(request.mask.shape)
    chance = dealer.uniforms(len(request.contexts))
    return _survey(request, _chosen_candidates(request, request.beliefs, dealer, chance), False)[0]


def choose(request: Request, dealer: Dealer, with_probabilities: bool = False) -> Choices:
    if request.beliefs is None:
        mask = request.mask
        return Choices(dealer.in_turn(mask), np.where(mask, 0.0, -np.inf), _equal_shares(request))
    for_draw, for_exploring, for_ties = dealer.uniforms((len(request.contexts), 3)).T
    chosen = _chosen_candidates(request, request.beliefs, dealer, for_draw)
    scores, shares = _survey(request, chosen, with_probabilities)
    options = scores == scores.max(axis=1, keepdims=True)
    exploring = for_exploring < _exploration(request)
    if np.count_nonzero(exploring):
        options[exploring] = request.mask[exploring]
    if np.count_nonzero(options) == len(options):
        return Choices(options.argmax(axis=1), scores, shares)
    passed = options.cumsum(axis=1)
    return Choices((passed > for_ties[:, None] * passed[:, -1:]).argmax(axis=1), scores, shares)


def ranking(request: Request, dealer: Dealer, k: int) -> list[list[int]]:
    """The choice first, then the other allowed arms by their scores in the same draw."""
    arms, scores, _ = choose(request, dealer)
    scores = scores.copy()
    scores[np.arange(len(arms)), arms] = np.inf
    order = np.lexsort((dealer.uniforms(scores.shape), -scores), axis=1)[:, :k]
    return [row[:n_allowed] for row, n_allowed in zip(order.tolist(), request.mask.sum(axis=1), strict=True)]
