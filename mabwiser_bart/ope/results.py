"""The tables of an evaluation."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..checks import choice
from ..logs.assignment import ESTIMATED, MIN_EFFECTIVE_USERS
from .intervals import (
    LEVEL,
    Margin,
    Margins,
    bounds,
    gaps_allowed,
    horizons_of,
    interval,
    last_rows,
)
from .log import Log
from .replays import Learned
from .scorer import RANKING, Estimated, cautions_about, overlap_figures
from .scores import ESTIMATORS, Scores, is_reference, reference_names, score_reference

MEASURES = (*ESTIMATORS, *(f"{name}_area" for name in ESTIMATORS))
BEST_ARM = "best-arm"
_ROW_WEIGHT_OF_MEASURE = np.array([1, 1, 2, 2])  # an area rests more on the first rows


class Evaluation:
    """What `evaluate` returns. Intervals are 95%, in columns that end in ``_low`` and ``_high``.

    Attributes
    ----------
    verdict : str
        The answer in sentences, one on a line, as the command prints it.
    recommended : str or None
        The label of the policy that the verdict recommends, or ``"segments"``; None if it recommends nothing.
    effects : DataFrame
        With ``control``, or if an arm was not always on offer: each ``arm``'s ``effect`` ``against`` another,
        on the ``rows`` where both had a chance. In a trial, also for each ``group`` of a ``column``.
    segments : DataFrame
        Who gets what: each ``segment`` in words, with its ``rows``, its ``arm`` and that arm's ``gain``.
    summary : DataFrame
        One row per policy: ``snips`` and ``dr``, the estimated reward per row; and ``snips_area`` and
        ``dr_area``, the area under their curves divided by the number of rows. With ``control``, also
        ``over_control``: ``dr`` minus that arm's. With costs, all figures are net of them.
    gain_curve : DataFrame
        With ``control``, the ``gain`` per row as the share ``treated`` and the ``spend`` grow, the gain of
        treating rows ``at_random``, and which point is the ``best``. Empty if the log cannot tell.
    reasons : dict of str
        For each policy that has no estimate, and so NaN in the tables: why, and what to do.
    overlap : DataFrame
        One row per policy: ``match_rate``, ``effective_size`` in users, the mean and quantiles of the
        weights, and ``effective_rows``.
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
        One row per context column, one column per BFTS learner: its feature importance when the replay ended.
        The arms' features follow, with 0 for a learner that lacks them.
    choice_importances : DataFrame
        The same for each ``fitted:`` BFTS, by ``feature_importances(of="choice")`` on its first fold: above 0
        for a column that changes the best arm.
    minimise : bool
        Whether the figures are costs.
    warnings : list of str
        The reasons, and what else to know of the estimates. They are also raised as warnings.
    """

    __module__ = "mabwiser_bart.ope"  # what pickles name
    _log: Log | None = None  # pickles of the first release have no rows, and keep their plain intervals
    _other_readings: Sequence["Evaluation"] = ()  # of the log's design; intervals cover them too
    _judgement: Any = None  # behind the verdict's words, for the reports; pickles leave it out
    _own_propensities: Mapping[str, np.ndarray] = MappingProxyType({})
    _standings: Sequence[Sequence[str]] | None = None  # `Standings`, as a plain tuple
    summary: pd.DataFrame
    curves: pd.DataFrame
    minimise = False
    verdict = ""
    recommended: str | None = None

    def __init__(
        self, found: Estimated, learned: Learned, other_readings: Sequence["Evaluation"] = ()
    ) -> None:
        log, scores, basis, reasons = found.reading.log, found.scores, found.basis, found.reasons
        self._other_readings = list(other_readings)
        self._standings = found.standings and tuple(found.standings)
        self.segments, self.effects, self.gain_curve = pd.DataFrame(), pd.DataFrame(), pd.DataFrame()
        self.reasons, self.minimise = dict(reasons), found.minimise
        self._keep_rows(basis)
        self._n_clusters = log.n_clusters
        self._estimates: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        margins, horizons = self._margins(), pd.Index(horizons_of(len(log)), name="rows")
        rows, curves, resamples, replays = {}, [], [], []
        for name in scores:
            kept = np.nan if name in reasons else 1
            value, draws, curve, curve_draws = (part * kept for part in found.estimates[name])
            resamples.append(pd.DataFrame(draws, columns=MEASURES))
            replays.append(pd.DataFrame(map(Scores.estimates, scores[name]), columns=ESTIMATORS) * kept)
            self._estimates[name], margin = (value, draws), margins.of(basis[name])
            rows[name] = value, self._in_range(value, self._bounds(value, draws, margin))
            band = self._in_range(curve, self._band(basis[name], curve, curve_draws, margin, horizons))
            curves.append(_bounded(curve, band, ESTIMATORS, horizons))
        self.summary = _covering(_table(rows), [other.summary for other in other_readings])
        self.overlap = pd.DataFrame(list(map(overlap_figures, scores.values())), index=self.summary.index)
        self.curves = _covering(self._stack(curves, "rows"), [other.curves for other in other_readings])
        self.resamples, self.replays = self._stack(resamples, "resample"), self._stack(replays, "replay")
        passed = [name for name in scores if not is_reference(name)]
        self.weights = {name: np.concatenate([each.weights for each in scores[name]]) for name in passed}
        self.probabilities = {
            name: pd.DataFrame(table, columns=log.arms) for name, table in learned.probabilities.items()
        }
        columns = log.contexts.columns
        for shares in learned.importances.values():
            if len(others := shares.index.difference(columns, sort=False)):
                columns = columns.append(others)
        self.importances = pd.DataFrame(learned.importances, index=columns).fillna(0.0)
        self.choice_importances = pd.DataFrame(learned.choice_losses, index=log.contexts.columns)
        compared = set(found.standings.partial) - set(found.standings.unexplained) if found.standings else ()
        missing = {name: reason for name, reason in reasons.items() if name not in compared}
        self.warnings = cautions_about(log, self.overlap, missing)
        if RANKING in basis:
            self._estimates[RANKING] = found.estimates[RANKING][:2]

    def gaps(self, reference: str = "logged") -> pd.DataFrame:
        """Each policy's measures minus the reference's, with intervals from the same resamples for both.

        The reference is a policy's label, or ``"best-arm"``: the truly best of the single arms that have an
        estimate. That interval allows for not knowing which arm it is.
        """
        names = list(self.summary.index)
        choice("reference", reference, [*names, BEST_ARM])
        margins = None if self._log is None else self._margins()
        if reference in names:
            others = [name for name in names if name != reference]
            return _table({name: self._gap(name, reference, margins, [LEVEL]) for name in others})
        others = [name for name in names if not name.startswith("always:")]
        arms = self._single_arms() or [name for name in names if name not in others][:1]
        return _table({name: self._gap_to_best(name, arms, margins, LEVEL) for name in others})

    def _single_arms(self) -> list[str]:
        """Those that have an estimate."""
        names = [name for name in self._estimates if name.startswith("always:") or name == RANKING]
        return [name for name in names if not np.isnan(self._estimates[name][0]).all()]

    def __repr__(self) -> str:
        table = self.summary.iloc[:, : 3 * len(ESTIMATORS)].to_string(float_format="{:.4g}".format)
        return "\n".join([table, *(f"no estimate for {name}: {why}" for name, why in self.reasons.items())])

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_judgement", "_kept_margins")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "reasons" not in state:  # the first release
            estimates = {name: tuple(estimate[:2]) for name, estimate in state["_estimates"].items()}
            state = state | {"reasons": {}, "_estimates": estimates}
        later = ("choice_importances", "segments", "effects", "gain_curve")
        self.__dict__.update({name: pd.DataFrame() for name in later} | state)

    def _keep_rows(self, basis: Mapping[str, Scores]) -> None:
        """As plain arrays, and without the contexts. The references' scores follow from the log."""
        self._log = copy.copy(basis["logged"].log)
        self._log.contexts, self._log.others = pd.DataFrame(index=range(len(self._log))), None
        self._predicted = basis["logged"].predicted
        self._passed = {
            name: (each.chance, each.expected, each.match_rate, each.unsupported, each.refit_variance)
            for name, each in basis.items()
            if each.is_altered or not is_reference(name)
        }
        self._own_propensities = {
            name: each.log.propensities for name, each in basis.items() if each.is_altered
        }

    def _scores(self, name: str) -> Scores:
        """A policy's scores by row. Their `terms` are what SNIPS and DR sum."""
        assert self._log is not None
        if name in self._passed:
            log = copy.copy(self._log)
            log.propensities = self._own_propensities.get(name, log.propensities)
            return Scores(log, self._predicted, *self._passed[name])
        return score_reference(self._log, self._predicted, reference_names(self._log).index(name))

    def _margins(self) -> Margins:
        assert self._log is not None
        if "_kept_margins" not in vars(self):
            self._kept_margins = Margins(self._log)
        return self._kept_margins

    def _gap_to_best(
        self, name: str, arms: Sequence[str], margins: Margins | None, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least of the gaps to the arms; of costs, the greatest.

        It is above a bound only if all of them are; but any one can be low by luck, so the upper bounds share
        the chance of a miss.
        """
        levels, worst = [level, 1 - (1 - level) / len(arms)], np.min
        if self.minimise:
            levels, worst = levels[::-1], np.max
        values, ends = zip(*(self._gap(name, arm, margins, levels) for arm in arms), strict=True)
        return worst(values, axis=0), worst(ends, axis=0)

    def _gap(
        self, name: str, reference: str, margins: Margins | None, levels: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gap, with its lower bound at the first level and its upper bound at the last."""
        value, draws = map(np.subtract, self._estimates[name], self._estimates[reference])
        if margins is None:
            ends = [interval(draws, self._n_clusters, level) for level in levels]
        else:
            margin = margins.of(self._scores(name), self._scores(reference))
            ends = [self._bounds(value, draws, margin, level) for level in levels]
        low, high = ends[0][0], ends[-1][1]
        for other in (each for each in self._other_readings if reference in each._estimates):
            its_low, its_high = other._gap(name, reference, other._margins(), levels)[1]
            low, high = np.minimum(low, its_low), np.maximum(high, its_high)
        return value, np.array([low, high])

    def _bounds(
        self, value: np.ndarray, draws: np.ndarray, margin: Margin, level: float = LEVEL
    ) -> np.ndarray:
        return self._beside_dr(bounds(value, draws, margin, _ROW_WEIGHT_OF_MEASURE, level))

    def _band(
        self, scores: Scores, curve: np.ndarray, draws: np.ndarray, margin: Margin, horizons: pd.Index
    ) -> np.ndarray:
        """None on the first rows, while they are too few."""
        weights, last = scores.weights, last_rows(horizons.to_numpy(), len(scores.log))
        with gaps_allowed():
            sizes = (weights.cumsum() ** 2 / np.square(weights).cumsum())[last, None]
            band = self._beside_dr(bounds(curve, draws, margin, sizes[-1] / sizes))
        return np.where(sizes.round() >= MIN_EFFECTIVE_USERS, band, np.nan)

    def _beside_dr(self, ends: np.ndarray) -> np.ndarray:
        """SNIPS inherits the errors of estimated propensities, which DR corrects: its interval spans both."""
        if self._log and self._log.propensity_source == ESTIMATED:
            ends[0, ..., ::2] = np.minimum(ends[0, ..., ::2], ends[0, ..., 1::2])
            ends[1, ..., ::2] = np.maximum(ends[1, ..., ::2], ends[1, ..., 1::2])
        return ends

    def _in_range(self, value: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A rate lies between 0 and 1."""
        if self._log and np.isin(self._log.rewards, (0, 1)).all():
            return np.clip(ends, np.minimum(value, 0), np.maximum(value, 1))
        return ends

    def _stack(self, frames: list[pd.DataFrame], level: str) -> pd.DataFrame:
        return pd.concat(frames, keys=list(self._estimates), names=["policy", level])


def _covering(table: pd.DataFrame, others: Sequence[pd.DataFrame]) -> pd.DataFrame:
    for other in others:
        for suffix, outer in (("_low", np.minimum), ("_high", np.maximum)):
            names = table.columns[table.columns.str.endswith(suffix)]
            table[names] = outer(table[names], other[names])
    return table


def _table(rows: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> pd.DataFrame:
    values, ends = zip(*rows.values(), strict=True)
    return _bounded(np.array(values), np.stack(ends, axis=1), MEASURES, pd.Index(list(rows), name="policy"))


def _bounded(values: np.ndarray, ends: np.ndarray, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    columns = [name + suffix for name in names for suffix in ("", "_low", "_high")]
    return pd.DataFrame(np.stack([values, *ends], axis=-1).reshape(len(index), -1), index, columns)
