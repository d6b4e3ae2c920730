"""What the estimators need to know of a policy at each row, and the estimates from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge

from ..baselines.features import feature_matrix
from ..errors import require
from .log import Log
from .propensities import user_folds

ESTIMATORS = ("snips", "dr")


@dataclass(frozen=True)
class Scores:
    log: Log
    predicted: np.ndarray  # (row, arm): the reward model's predictions, shared by all policies
    chance: np.ndarray  # (row,): the policy's probability of the logged arm
    expected: np.ndarray  # (row,): the predictions, averaged by the policy's probabilities
    match_rate: float
    unsupported: float = 0.0  # the share of its decisions that the logger gave no chance
    refit_variance: float = 0.0  # of a cross-fitted policy's estimate, beyond what resampling shows
    is_altered: bool = False  # a single arm's, which does not follow from the log alone

    @property
    def weights(self) -> np.ndarray:
        return self.chance / self.log.propensities

    def terms(self) -> np.ndarray:
        """Of shape (row, estimator, 2): an estimate on any rows is the first's sum over the second's."""
        weights, rewards = self.weights, self.log.rewards
        doubly_robust = self.expected + weights * (rewards - at_logged_arm(self.log, self.predicted))
        columns = [weights * rewards, weights, doubly_robust, np.ones_like(weights)]
        return np.column_stack(columns).reshape(-1, 2, 2)

    def estimates(self) -> np.ndarray:
        """SNIPS and DR; missing for a policy that never plays a logged arm."""
        if not self.chance.any():
            return np.full(len(ESTIMATORS), np.nan)
        return self._by_obp() if self.log.through_obp else np.divide(*self.terms().sum(axis=0).T)

    def _by_obp(self) -> np.ndarray:
        obp = require("obp.ope", "ope")
        # Both are unchanged when the arms not logged at a row are merged into one. With a policy for each
        # arm, the full tables would make the cost grow with the square of the arms.
        own, rest = at_logged_arm(self.log, self.predicted), np.maximum(1 - self.chance, 0)
        others = np.divide(self.expected - self.chance * own, rest, out=own.copy(), where=rest > 1e-12)
        inputs = {
            "reward": self.log.rewards,
            "action": np.zeros(len(self.log), dtype=int),
            "pscore": self.log.propensities,
            "action_dist": np.column_stack([self.chance, rest])[:, :, None],
        }
        model = np.column_stack([own, others])[:, :, None]
        snips = obp.SelfNormalizedInverseProbabilityWeighting().estimate_policy_value(**inputs)
        dr = obp.DoublyRobust().estimate_policy_value(**inputs, estimated_rewards_by_reg_model=model)
        return np.array([snips, dr])


def at_logged_arm(log: Log, table: np.ndarray) -> np.ndarray:
    return table[np.arange(len(log)), log.arm_indices]


def score_probabilities(
    log: Log, predicted: np.ndarray, probabilities: np.ndarray, match_rate: float | None = None
) -> Scores:
    """Without a replay's own match rate, it is the expected one."""
    chance, expected = at_logged_arm(log, probabilities), np.einsum("ra,ra->r", probabilities, predicted)
    beyond = 0.0 if log.had_chance is None else probabilities[~log.had_chance].sum() / len(log)
    return Scores(
        log, predicted, chance, expected, chance.mean() if match_rate is None else match_rate, beyond
    )


def score_arms(
    log: Log, predicted: np.ndarray, arms: np.ndarray | int, refit_variance: float = 0.0
) -> Scores:
    """Of playing one arm, or an arm for each row."""
    chance, at_arms = (log.arm_indices == arms) * 1.0, (np.arange(len(log)), arms)
    beyond = 0.0 if log.had_chance is None else 1 - log.had_chance[at_arms].mean()
    return Scores(log, predicted, chance, predicted[at_arms], chance.mean(), beyond, refit_variance)


def rewards_of_all_arms(log: Log, predicted: np.ndarray) -> np.ndarray:
    """DR's terms, of shape (row, arm)."""
    table, errors = predicted.copy(), log.rewards - at_logged_arm(log, predicted)
    table[np.arange(len(log)), log.arm_indices] += errors / log.propensities
    return table


def reference_names(log: Log) -> list[str]:
    return ["logged", *(f"always:{arm}" for arm in log.arms)]


def score_reference(log: Log, predicted: np.ndarray, index: int) -> Scores:
    """Of one of `reference_names`: the logged policy, whose estimates are the mean reward, or one arm."""
    if index == 0:
        return Scores(log, predicted, log.propensities, at_logged_arm(log, predicted), 1.0)
    return score_arms(log, predicted, index - 1)


def is_reference(name: str) -> bool:
    return name == "logged" or name.startswith("always:")


def mixture(replays: Sequence[Scores]) -> Scores:
    """The policy that follows one of several replays of the same log, chosen at random."""
    if len(replays) == 1:
        return replays[0]
    return replace(
        replays[0],
        chance=np.mean([scores.chance for scores in replays], axis=0),
        expected=np.mean([scores.expected for scores in replays], axis=0),
        unsupported=float(np.mean([scores.unsupported for scores in replays])),
    )


def cross_fitted_rewards(log: Log, regressor: Any, seed: int) -> np.ndarray:
    """Predictions of shape (row, arm), each by its arm's model of the other half of the users."""
    contexts = log.contexts.drop(columns=list(log.unadjusted))
    known = np.zeros((len(log), 1)) if contexts.columns.empty else feature_matrix(contexts)
    regressor = clone(Ridge() if regressor is None else regressor)
    unset = [name for name, value in regressor.get_params().items() if value is None]
    regressor.set_params(**{name: seed for name in unset if name.endswith("random_state")})
    in_first_half = user_folds(log.cluster_indices, 2, seed) == 0
    predicted = np.zeros((len(log), len(log.arms)))
    if in_first_half.all():  # a resample of very few users can draw only one
        return predicted
    for held_out in (in_first_half, ~in_first_half):
        features = known if log.strata is None else np.column_stack([known, *_levels(log, ~held_out)])
        unseen = features[held_out]
        for arm in range(len(log.arms)):
            own = ~held_out & (log.arm_indices == arm)
            if own.sum() < 2:
                predicted[held_out, arm] = log.rewards[~held_out].mean()
            else:
                fitted = clone(regressor).fit(features[own], log.rewards[own])
                predicted[held_out, arm] = fitted.predict(unseen)
    return predicted


def _levels(log: Log, seen: np.ndarray) -> list[np.ndarray]:
    """Per division into strata, the standardised mean reward of each row's, from the `seen` rows."""
    assert log.strata is not None
    scores = (log.rewards - log.rewards[seen].mean()) / (log.rewards[seen].std() or 1) * seen
    return [
        (np.bincount(groups, scores) / (np.bincount(groups, seen) + 1))[groups] for groups in log.strata.T
    ]
