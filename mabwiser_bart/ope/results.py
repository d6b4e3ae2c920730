"""The tables of an evaluation."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.checks import choice
from mabwiser_bart.ope.bootstrap import horizons_of, interval
from mabwiser_bart.ope.estimate import Estimate
from mabwiser_bart.ope.log import Log
from mabwiser_bart.ope.overlap import doubts, overlap_figures
from mabwiser_bart.ope.scores import ESTIMATORS, Scores, is_reference

MEASURES = (*ESTIMATORS, *(f"{name}_area" for name in ESTIMATORS))


class Evaluation:
    """What `evaluate` returns. Intervals are 95%, in columns that end in ``_low`` and ``_high``.

    Attributes
    ----------
    summary : DataFrame
        A row a policy: ``snips`` and ``dr``, the estimated reward a row; and ``snips_area`` and ``dr_area``,
        the area under their curves divided by the number of rows.
    overlap : DataFrame
        A row a policy: ``match_rate``, ``effective_size``, and the mean and quantiles of the weights.
    curves : DataFrame
        ``snips`` and ``dr`` on the first ``rows`` rows, indexed by policy and rows.
    resamples : DataFrame
        The summary's measures on each resample, indexed by policy and resample.
    replays : DataFrame
        Each replay's own ``snips`` and ``dr``, indexed by policy and replay.
    weights : dict of ndarray
        The importance weights of each policy that was passed, its replays joined.
    probabilities : dict of DataFrame
        Each learner's probabilities, as `replay` gives them, averaged over its replays. Empty if the log
        was resampled.
    importances : DataFrame
        A row a context column, a column a BFTS learner: its feature importance when the replay ended.
    warnings : list of str
        Reasons to doubt the estimates. They are also raised as warnings.
    """

    def __init__(
        self,
        log: Log,
        scores: Mapping[str, Sequence[Scores]],
        estimates: Sequence[Estimate],
        probabilities: Mapping[str, np.ndarray],
        importances: Mapping[str, np.ndarray],
    ) -> None:
        self._estimates = dict(zip(scores, estimates, strict=True))
        self._n_clusters = log.n_clusters
        passed = {name: replays for name, replays in scores.items() if not is_reference(name)}
        self.summary = self._summarise({name: (e.value, e.draws) for name, e in self._estimates.items()})
        self.overlap = pd.DataFrame(list(map(overlap_figures, scores.values())), index=self.summary.index)
        horizons = pd.Index(horizons_of(len(log)), name="rows")
        self.curves = self._stack(
            [_bounded(e.curve, e.band, ESTIMATORS, horizons) for e in estimates], "rows"
        )
        self.resamples = self._stack([pd.DataFrame(e.draws, columns=MEASURES) for e in estimates], "resample")
        self.replays = self._stack(
            [
                pd.DataFrame([each.estimates() for each in replays], columns=ESTIMATORS)
                for replays in scores.values()
            ],
            "replay",
        )
        self.weights = {
            name: np.concatenate([each.weights for each in replays]) for name, replays in passed.items()
        }
        self.probabilities = {
            name: pd.DataFrame(table, columns=log.arms) for name, table in probabilities.items()
        }
        self.importances = pd.DataFrame(importances, index=log.contexts.columns)
        self.warnings = doubts(log, self.overlap)

    def gaps(self, reference: str = "logged") -> pd.DataFrame:
        """Each policy's measures minus the reference's, with intervals from the same resamples for both."""
        base = self._estimates[choice("reference", reference, self._estimates)]
        gaps = {name: (e.value - base.value, e.draws - base.draws) for name, e in self._estimates.items()}
        return self._summarise(gaps).drop(reference)

    def __repr__(self) -> str:
        return self.summary.iloc[:, : 3 * len(ESTIMATORS)].to_string(float_format="{:.4g}".format)

    def _summarise(self, values_and_draws: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> pd.DataFrame:
        values, draws = zip(*values_and_draws.values(), strict=True)
        bounds = interval(np.stack(draws, axis=1), self._n_clusters)
        return _bounded(np.array(values), bounds, MEASURES, pd.Index(list(values_and_draws), name="policy"))

    def _stack(self, frames: list[pd.DataFrame], level: str) -> pd.DataFrame:
        return pd.concat(frames, keys=list(self._estimates), names=["policy", level])


def _bounded(values: np.ndarray, bounds: np.ndarray, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    columns = [name + suffix for name in names for suffix in ("", "_low", "_high")]
    return pd.DataFrame(np.stack([values, *bounds], axis=-1).reshape(len(index), -1), index, columns)
