"""Comparing arms only where both had a chance, as when one was retired or some people were unavailable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mabwiser_bart.ope.design.readings import contested
from mabwiser_bart.ope.estimating.intervals import LEVEL, Gain, Margins, gain_between, gaps_allowed, least
from mabwiser_bart.ope.estimating.reasons import against_part, is_negligible
from mabwiser_bart.ope.estimating.scores import Scores, reference_names, rewards_of_all_arms, score_arms
from mabwiser_bart.ope.log import Log, offered, part_of


class Standings(NamedTuple):
    """The single arms that can be compared, by their policies' labels."""

    order: Sequence[str]  # the best first
    partial: Sequence[str] = ()  # those that had no chance on some rows
    unexplained: Sequence[str] = ()  # those of them that were on offer there, for all that the log says


def standings_of(scores: Mapping[str, Scores], reasons: Mapping[str, str], sign: int) -> Standings | None:
    """None if every arm with an estimate had a chance everywhere, and no other can be compared."""
    log, predicted = scores["logged"].log, scores["logged"].predicted
    assert log.had_chance is not None
    names, is_open, partial = reference_names(log)[1:], contested(log), []
    for arm, name in enumerate(names):
        has_holdout = log.held_out is not None and arm == log.control
        if is_negligible(1 - log.had_chance[:, arm].mean(), log) or has_holdout:
            continue
        rows = np.flatnonzero(is_open[:, arm])
        if name not in reasons or (
            len(rows) and not against_part(score_arms(part_of(log, rows), predicted[rows], arm))
        ):
            partial.append(name)
    if not partial:
        return None
    judged = [arm for arm, name in enumerate(names) if name in partial or name not in reasons]
    gaps, order = sign * _pairwise_gaps(scores, is_open), []
    while judged:  # next comes the arm whose worst gap to the rest is the best
        worst = np.nan_to_num(np.fmin.reduce(gaps[np.ix_(judged, judged)], axis=1), nan=-np.inf)
        order.append(names[judged.pop(int(worst.argmax()))])
    untried = dict(zip(names, (offered(log) & ~log.had_chance).mean(axis=0), strict=True))
    return Standings(order, partial, [name for name in partial if not is_negligible(untried[name], log)])


def _pairwise_gaps(scores: Mapping[str, Scores], is_open: np.ndarray) -> np.ndarray:
    """Of shape (arm, rival): by DR on the rows where both had a chance, and missing if there are none."""
    log, is_open = scores["logged"].log, is_open * 1.0
    sums = (rewards_of_all_arms(log, scores["logged"].predicted) * is_open).T @ is_open
    with gaps_allowed():
        gaps = (sums - sums.T) / (is_open.T @ is_open)
        if log.held_out is not None:
            values = np.array([scores[name].estimates()[1] for name in reference_names(log)[1:]])
            gaps[:, log.control] = (values - values[log.control]) / offered(log).mean(axis=0)
            gaps[log.control] = -gaps[:, log.control]
    np.fill_diagonal(gaps, np.nan)
    return gaps


def score_ranking(log: Log, predicted: np.ndarray, order: Sequence[str]) -> Scores:
    """Of giving each row the first of these arms that had a chance on it, which is not yet personalising."""
    assert log.had_chance is not None
    arms = np.array([reference_names(log).index(name) - 1 for name in order])
    is_open = log.had_chance[:, arms]
    played = np.where(is_open.any(axis=1), arms[is_open.argmax(axis=1)], log.arm_indices)
    return score_arms(log, predicted, played)


def gain_on(
    log: Log,
    predicted: np.ndarray,
    rows: np.ndarray,
    played: np.ndarray | int,
    rivals: Sequence[int],
    level: float = LEVEL,
    refit_variance: float = 0.0,
) -> Gain:
    """On some rows, of one arm or an arm for each, over the best of the rivals, as in `Evaluation.gaps`."""
    if not len(rows):
        return Gain()
    part, predicted = part_of(log, rows), predicted[rows]
    own = score_arms(part, predicted, played, refit_variance=refit_variance)
    others, margins = [score_arms(part, predicted, arm) for arm in rivals], Margins(part)
    if against_part(own) or (len(others) == 1 and against_part(others[0])):
        return Gain()
    return least([gain_between(own, other, margins, level, len(others)) for other in others])
