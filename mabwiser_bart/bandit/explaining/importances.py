"""Which columns of the contexts matter to each arm."""

import numpy as np
import pandas as pd

from ...bart.data.rows import evenly_spaced
from ...bart.posterior.fitted_model import row_blocks
from ..learning.learner import Learner
from ..learning.reward_model import RewardModel
from .intervals import fitted_reward_model

_WORK = 400_000_000  # draws and cells of contexts for all columns together; about a second
_PROBES = 16, 1000  # the fewest and the most stored rows on which a column is shuffled


def feature_importances(learner: Learner) -> pd.DataFrame:
    """Splits miss a linear term, and where leaves may be empty, those that change nothing pile up."""
    learner.require_contexts("weigh")
    reward_model, prior = fitted_reward_model(learner), learner.settings.prior
    assert learner.schema is not None
    if prior.linear or prior.empty_leaves:
        learner.require_rows("shuffle their columns for importances")
        weights = _shuffle_effects(reward_model, learner.history.rows.contexts, learner.n_features)
    else:
        weights = np.column_stack(
            [reward_model.split_counts(arm, learner.n_features) for arm in range(len(learner.status))]
        )
    totals = weights.sum(axis=0)
    index = pd.Index(learner.schema.labels, tupleize_cols=False)
    return pd.DataFrame(weights / np.where(totals > 0, totals, 1), index, learner.arm_list.labels.copy())


def _shuffle_effects(reward_model: RewardModel, contexts: np.ndarray, n_features: int) -> np.ndarray:
    """(feature, arm) sums of the squared change in the posterior mean, when one column is shuffled."""
    effects = np.zeros((n_features, len(reward_model.own)))
    if not len(contexts):
        return effects
    row_work = len(reward_model.own) * reward_model.n_draws + 10 * n_features
    probes = contexts[evenly_spaced(len(contexts), int(np.clip(_WORK // (n_features * row_work), *_PROBES)))]
    before = np.hstack([_means(reward_model, probes[rows]) for rows in row_blocks(len(probes), row_work)])
    donor = np.random.default_rng(0).permutation(len(probes))
    probe, feature = np.nonzero(probes != probes[donor])
    for cells in row_blocks(len(probe), row_work):
        shuffled, rows, columns = probes[probe[cells]], probe[cells], feature[cells]
        shuffled[np.arange(len(rows)), columns] = probes[donor[rows], columns]
        np.add.at(effects, columns, np.square(_means(reward_model, shuffled) - before[:, rows]).T)
    return effects


def _means(reward_model: RewardModel, contexts: np.ndarray) -> np.ndarray:
    """(arm, row), in units of the rewards' scale, since squares of raw rewards may overflow."""
    return reward_model.evaluate(contexts).mean(axis=1) / reward_model.width
