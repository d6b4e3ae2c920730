"""Which columns of the contexts matter to each arm."""

import numpy as np
import pandas as pd

from ..bart.model import row_blocks
from ..bart.problem import evenly_spaced
from .beliefs import Beliefs
from .knowledge import Knowledge
from .posterior import fitted_beliefs

_WORK = 400_000_000  # draws and cells of contexts for all columns together; about a second
_PROBES = 16, 1000  # the fewest and the most stored rows on which a column is shuffled


def feature_importances(knowledge: Knowledge) -> pd.DataFrame:
    """Splits miss a linear term, and where leaves may be empty, those that change nothing pile up."""
    beliefs, prior = fitted_beliefs(knowledge), knowledge.settings.prior
    assert knowledge.schema is not None
    if prior.linear or prior.empty_leaves:
        weights = _shuffle_effects(beliefs, knowledge.history.rows.contexts, knowledge.n_features)
    else:
        weights = _split_counts(beliefs, knowledge.settings.encoding, knowledge.n_features)
    totals = weights.sum(axis=0)
    index = pd.Index(knowledge.schema.labels, tupleize_cols=False)
    return pd.DataFrame(weights / np.where(totals > 0, totals, 1), index, knowledge.roster.labels.copy())


def _split_counts(beliefs: Beliefs, encoding: str, n_features: int) -> np.ndarray:
    counts = np.empty((n_features, len(beliefs.own)))
    for arm in range(len(beliefs.own)):
        model, group = beliefs.model_of(arm)
        splits = model.split_counts[group]
        in_blocks = beliefs.own[arm] is None and encoding == "multi"
        counts[:, arm] = (
            splits.reshape(-1, n_features)[beliefs.places[arm]] if in_blocks else splits[-n_features:]
        )
    return counts


def _shuffle_effects(beliefs: Beliefs, contexts: np.ndarray, n_features: int) -> np.ndarray:
    """(feature, arm) sums of the squared change in the posterior mean, when one column is shuffled."""
    effects = np.zeros((n_features, len(beliefs.own)))
    if not len(contexts):
        return effects
    row_work = len(beliefs.own) * beliefs.n_draws + 10 * n_features
    probes = contexts[evenly_spaced(len(contexts), int(np.clip(_WORK // (n_features * row_work), *_PROBES)))]
    before = np.hstack([_means(beliefs, probes[rows]) for rows in row_blocks(len(probes), row_work)])
    donor = np.random.default_rng(0).permutation(len(probes))
    probe, feature = np.nonzero(probes != probes[donor])
    for cells in row_blocks(len(probe), row_work):
        shuffled, rows, columns = probes[probe[cells]], probe[cells], feature[cells]
        shuffled[np.arange(len(rows)), columns] = probes[donor[rows], columns]
        np.add.at(effects, columns, np.square(_means(beliefs, shuffled) - before[:, rows]).T)
    return effects


def _means(beliefs: Beliefs, contexts: np.ndarray) -> np.ndarray:
    """(arm, row), in units of the rewards' scale, since squares of raw rewards may overflow."""
    return beliefs.evaluate(contexts).mean(axis=1) / beliefs.scale.width
