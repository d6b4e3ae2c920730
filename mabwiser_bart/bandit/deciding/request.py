"""What a decision is asked: the rows, their allowed arms, and the rule."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...bart.posterior.fitted_model import row_blocks
from ..learning.learner import Learner
from ..model.reward_model import RewardModel
from ..rules.rule import ArmCounts, ArmDraws, Rule
from .randomness import Randomness

_ENOUGH_SUCCESSES = 3  # a Normal model takes one or two rare events for far stronger evidence than they are


class Request(NamedTuple):
    """Rows to decide for, and the state of learning that they were read against."""

    learner: Learner
    rule: Rule
    contexts: np.ndarray
    allowed: np.ndarray  # (row, arm)
    randomness: Randomness
    arms: np.ndarray  # the positions of the columns of `allowed`: all, or those that a part of the rows needs
    keys: list[bytes] | None = None  # of the whole request, for a holdout
    means: tuple[np.ndarray, np.ndarray] | None = (
        None  # a (row, arm) table for `draws` to fill, and our rows in it
    )

    def of_part(self, rows: np.ndarray, arms: np.ndarray) -> "Request":
        return self._replace(
            contexts=self.contexts[rows],
            allowed=self.allowed[rows].take(arms, axis=1),
            randomness=self.randomness.of_rows(rows),
            arms=arms,
            means=self.means and (self.means[0], self.means[1][rows]),
        )

    @property
    def some_arms(self) -> np.ndarray | None:
        """None for all of them."""
        return None if len(self.arms) == len(self.learner.status) else self.arms

    @property
    def reward_model(self) -> RewardModel:
        """For rows that are past the start."""
        assert self.learner.reward_model is not None
        return self.learner.reward_model

    @property
    def counts(self) -> ArmCounts:
        learner, are_pooled = self.learner, self.reward_model.pools_arms
        return ArmCounts(learner.counted_rows, learner.status["successes"], self.arms, are_pooled)

    def draws(self) -> Iterator[tuple[slice, ArmDraws]]:
        """For one block of rows at a time."""
        model, weights = self.reward_model, self.learner.draw_weights
        for rows in row_blocks(len(self.contexts), len(self.arms) * model.n_draws):
            values = model.evaluate(self.contexts[rows], None, self.some_arms)
            if self.means:
                self.means[0][self.means[1][rows, None], self.arms] = model.bounds.means(
                    values, model.width
                ).T
            yield (
                rows,
                ArmDraws(values, weights, model.mean_noise, model.width, model.has_signal, model.spike),
            )

    @property
    def lucky_arms(self) -> np.ndarray | None:
        """(arm,) those whose standing rests on a success or two. None if there are none."""
        if not (self.rule.doubts_lucky_arms and self.reward_model.is_of_events):
            return None
        successes = self.learner.status["successes"][self.arms]
        is_lucky = (successes > 0) & (successes < _ENOUGH_SUCCESSES)
        return is_lucky if np.count_nonzero(is_lucky) else None

    def odds(self, draws: ArmDraws, allowed: np.ndarray) -> np.ndarray:
        """(row, arm) by the rule. The lucky arms stand aside just so often that they get at most half."""
        counts, is_lucky = self.counts, self.lucky_arms
        odds = self.rule.odds(draws, counts, allowed)
        if is_lucky is None:
            return odds
        chances = odds / odds.sum(axis=1, keepdims=True)
        kept = 0.5 / np.maximum(chances[:, is_lucky].sum(axis=1, keepdims=True), 0.5)
        if kept.min() == 1:
            return chances
        others = allowed & ~is_lucky
        without = self.rule.odds(draws, counts, np.where(others.any(axis=1, keepdims=True), others, allowed))
        return kept * chances + (1 - kept) * without / without.sum(axis=1, keepdims=True)
