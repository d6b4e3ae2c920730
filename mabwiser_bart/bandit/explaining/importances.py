"""Which columns matter to each arm, and how the expected reward moves with one of them."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...bart.data.rows import evenly_spaced
from ...bart.posterior.fitted_model import row_blocks
from ...errors import InputError
from ..learning.learner import Learner
from ..model.reward_model import RewardModel
from .diagnostics import stored_probes
from .intervals import fitted_reward_model, posterior_draws

_WORK = 400_000_000  # draws and cells of contexts for all columns together; about a second
_PROBES = 16, 1000  # the fewest and the most stored rows on which a column is shuffled
_DONORS = 8  # other arms whose value of a feature each arm takes
_CURVE_POINTS, _MOST_LEVELS = 40, 20


def feature_importances(learner: Learner) -> pd.DataFrame:
    """Splits miss a linear term, and where leaves may be empty, those that change nothing pile up."""
    if learner.arm_features is None:
        learner.require_contexts("weigh")
    reward_model, prior = fitted_reward_model(learner), learner.settings.prior
    assert learner.schema is not None
    if prior.linear or prior.empty_leaves:
        learner.require_rows("shuffle their columns for importances")
        contexts = learner.history.rows.contexts
        probes = _probes(reward_model, contexts, learner.n_features + learner.n_arm_columns)
        weights = _shuffle_effects(reward_model, probes)
        if learner.arm_features is not None:
            weights = np.vstack([weights, _swap_effects(reward_model, probes, learner.arm_features.values)])
    else:
        weights = np.column_stack(
            [reward_model.fit.split_counts(arm, learner.n_features) for arm in range(len(learner.status))]
        )
    labels = learner.schema.labels if learner.has_contexts else []
    if learner.arm_features is not None:
        labels += [f"{name} (arm)" if name in labels else name for name in learner.arm_features.schema.labels]
    weights, index = weights[-len(labels) :], pd.Index(labels, tupleize_cols=False)
    weights, index = (
        np.delete(weights, learner.schema.optional, 0),
        index.delete(list(learner.schema.optional)),
    )
    totals = weights.sum(axis=0)
    return pd.DataFrame(weights / np.where(totals > 0, totals, 1), index, learner.arm_list.labels.copy())


def _row_work(reward_model: RewardModel, n_features: int) -> int:
    return reward_model.n_arms * reward_model.n_draws + 10 * n_features


def _probes(reward_model: RewardModel, contexts: np.ndarray, n_features: int) -> np.ndarray:
    affordable = _WORK // (n_features * _row_work(reward_model, n_features))
    return contexts[evenly_spaced(len(contexts), int(np.clip(affordable, *_PROBES)))]


def _shuffle_effects(reward_model: RewardModel, probes: np.ndarray) -> np.ndarray:
    """(feature, arm) sums of the squared change in the posterior mean, when one column is shuffled."""
    effects, before = np.zeros((probes.shape[1], reward_model.n_arms)), _means(reward_model, probes)
    donor = np.random.default_rng(0).permutation(len(probes))
    probe, feature = np.nonzero(probes != probes[donor])
    for cells in row_blocks(len(probe), _row_work(reward_model, probes.shape[1])):
        shuffled, rows, columns = probes[probe[cells]], probe[cells], feature[cells]
        shuffled[np.arange(len(rows)), columns] = probes[donor[rows], columns]
        np.add.at(effects, columns, np.square(_means(reward_model, shuffled) - before[:, rows]).T)
    return effects


def _swap_effects(reward_model: RewardModel, probes: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The same for the arms' features: on each share of the probes, an arm takes another arm's value."""
    effects, before = np.zeros((features.shape[1], reward_model.n_arms)), _means(reward_model, probes)
    rng = np.random.default_rng(0)
    for rows in np.array_split(np.arange(len(probes)), _DONORS):
        donors = features[rng.permutation(len(features))[: reward_model.n_arms]]
        for column in range(len(effects)):
            swapped = features[: reward_model.n_arms].copy()
            swapped[:, column] = donors[:, column]
            after = _means(reward_model.with_features(swapped), probes[rows])
            effects[column] += np.square(after - before[:, rows]).sum(axis=1)
    return effects


def _means(reward_model: RewardModel, contexts: np.ndarray) -> np.ndarray:
    """(arm, row), in units of the rewards' scale, since squares of raw rewards may overflow."""
    means = np.empty((reward_model.n_arms, len(contexts)))
    for rows in row_blocks(len(contexts), _row_work(reward_model, contexts.shape[1])):
        means[:, rows] = reward_model.evaluate(contexts[rows]).mean(axis=1) / reward_model.width
    return means


def partial_dependence(learner: Learner, feature: Hashable) -> tuple[np.ndarray | list[Hashable], np.ndarray]:
    """Values of a feature, or its most frequent levels, and (draw, value, arm) averages over stored rows."""
    learner.require_contexts("plot")
    learner.require_rows("average over them")
    fitted_reward_model(learner)
    schema = learner.schema
    assert schema is not None
    if feature not in schema.labels:
        raise InputError(f"there is no column {feature!r} in the contexts; their columns are {schema.labels}")
    column = schema.labels.index(feature)
    seen = pd.Series(learner.history.rows.contexts[:, column]).dropna()
    if seen.empty:
        raise InputError(f"the column {feature!r} has only missing values")
    points: np.ndarray | list[Hashable]
    if schema.categorical[column]:
        values = seen.value_counts().index.to_numpy()[:_MOST_LEVELS]
        level_of = {code: level for level, code in schema.levels[column].copy().items()}
        points = [level_of[code] for code in values]
    elif seen.nunique() <= _CURVE_POINTS:  # quantiles would miss a rare value
        points = values = np.unique(seen)
    else:
        shares = np.linspace(0.01, 0.99, _CURVE_POINTS)
        values = np.unique(np.quantile(seen, shares))
        if len(values) < _CURVE_POINTS / 4:  # nearly all rows have one value
            values = np.union1d(values, np.quantile(seen.unique(), shares))
        points = values
    probes, averages = stored_probes(learner), []
    for value in values:
        probes[:, column] = value
        averages.append(posterior_draws(learner, probes).mean(axis=1))
    return points, np.stack(averages, axis=1)
