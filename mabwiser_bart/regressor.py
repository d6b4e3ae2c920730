"""The sampler as a scikit-learn estimator."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from .bandit.inputs import checked_rewards, checked_weights, numbered_as, table_rows
from .bandit.learning.burn_in import plan_runs
from .bandit.settings import BARTForest
from .bart.fit import Job, fit_models
from .bart.model.forest import Design
from .bart.model.likelihood import Gaussian, range_scale
from .bart.model.prior import Prior
from .bart.posterior.fitted_model import row_blocks
from .bart.sampler.parallel import Workers
from .bart.sampler.recording import check_memory
from .bart.sampler.training_set import make_training_set
from .contexts.schema import Schema
from .contexts.table import as_table, is_polars
from .errors import InputError
from .storage.regressor import fit_content, restored_fit


def _is_frame(table: object) -> bool:
    return isinstance(table, pd.DataFrame) or is_polars(table, "DataFrame")


class BARTRegressor(RegressorMixin, BaseEstimator):
    """Bayesian additive regression trees.

    Arrays hold numbers, with NaN for missing values. Frames may also hold strings and categories.

    Parameters
    ----------
    n_trees : int
    n_chains, n_burn, n_draws : int
        The chains, and the sweeps that each discards and keeps.
    random_state : int, RandomState or None
    n_jobs : int, optional
        Chains that run at once. It does not change the result.
    prior : Prior, optional
    moves : {"paper", "fast"}
        Both have the same posterior. ``"fast"`` takes longer, and gives more effective draws per second.

    Attributes
    ----------
    noise_ : ndarray of shape (draw,)
        Draws of the noise's standard deviation.
    feature_importances_ : ndarray of shape (feature,)
        Each feature's share of the splits. It leaves out the linear term of ``Prior(linear=True)``.
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    def __init__(
        self,
        n_trees: int = 100,
        n_chains: int = 4,
        n_burn: int = 500,
        n_draws: int = 500,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        prior: Prior | None = None,
        *,
        moves: str = "paper",
    ) -> None:
        self.n_trees = n_trees
        self.n_chains = n_chains
        self.n_burn = n_burn
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.prior = prior
        self.moves = moves

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> dict[str, Any]:
        """Pickles hold versioned plain values."""
        state = dict(vars(self))
        if "_model" in state:
            state["_fit"] = fit_content(state.pop("_schema"), state.pop("_model"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(BARTRegressor()) | state)
        if "_fit" in state or "_model" in state:
            self._schema, self._model = restored_fit(self.__dict__.pop("_fit", state))

    def fit(
        self, X: pd.DataFrame | ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "BARTRegressor":
        """Sample the posterior. A row of weight w counts as w rows do, so a weight of 0 skips it."""
        given = {name: getattr(self, name) for name in ("n_trees", "n_chains", "n_burn", "n_draws", "moves")}
        settings = BARTForest.paper(**given, prior=Prior() if self.prior is None else self.prior)
        # It takes the attributes that validation sets, so a failed fit leaves ours alone.
        checker = BARTRegressor()
        y = checked_rewards(validate_data(checker, y=y, y_numeric=True), "y")
        table = as_table(X if _is_frame(X) else validate_data(checker, X, ensure_all_finite="allow-nan"))
        check_consistent_length(table.source, y)
        weights = checked_weights(
            None if sample_weight is None else np.asarray(sample_weight), len(y), "sample_weight"
        )
        if not len(kept := np.flatnonzero(weights)):
            raise InputError("every weight in sample_weight is zero, which leaves no rows")
        if len(kept) < len(y):
            table, y, weights = table_rows(table, kept), y[kept], weights[kept]
        with numbered_as(kept):
            schema, contexts = Schema.of(table).learn(table)
        design = Design(settings.prior, settings.n_trees)
        check_memory(design, contexts.shape[1], settings.n_chains * settings.n_draws)
        training = make_training_set(
            design,
            contexts,
            schema.categorical,
            np.arange(len(y)),
            y,
            Gaussian(range_scale(y)),
            None,
            None if (weights == 1).all() else weights,
        )
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        runs = plan_runs(settings, (seed,), (), 1.0)
        (model,) = fit_models([Job(training, runs)], Workers(self.n_jobs))
        validate_data(self, X if _is_frame(X) else contexts, skip_check_array=True)
        self._schema, self._model, self.noise_ = schema, model, model.noise_of(0)
        return self

    @property
    def feature_importances_(self) -> np.ndarray:
        check_is_fitted(self)
        counts = self._model.split_counts[0]
        return counts / max(counts.sum(), 1)

    def _encode(self, X: pd.DataFrame | ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        if not _is_frame(X):
            X = validate_data(self, X, reset=False, ensure_all_finite="allow-nan")
        return self._schema.encode(as_table(X))

    def predict(
        self, X: pd.DataFrame | ArrayLike, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The posterior mean of the expected target, and if asked its posterior standard deviation."""
        contexts, width = self._encode(X), self._model.likelihood.scale.width
        mean, std = np.empty((2, len(contexts)))
        for rows in row_blocks(len(contexts), self._model.n_draws):
            draws = self._model.evaluate(contexts[rows])[0]
            mean[rows] = draws.mean(axis=0)
            if return_std:  # squares of raw targets may overflow
                std[rows] = width * ((draws - mean[rows]) / width).std(axis=0)
        return (mean, std) if return_std else mean

    def predict_draws(self, X: pd.DataFrame | ArrayLike) -> np.ndarray:
        """Posterior draws of the expected target, as (draw, row), one chain after another."""
        contexts = self._encode(X)
        draws = np.empty((self._model.n_draws, len(contexts)))
        for rows in row_blocks(len(contexts), self._model.n_draws):
            draws[:, rows] = self._model.evaluate(contexts[rows])[0]
        return draws
