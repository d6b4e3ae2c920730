"""What an evaluation supports: the best arm, whether to personalise, and how many rows would tell."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..display.names import PREFIX
from ..logs.assignment import MIN_EFFECTIVE_USERS
from .intervals import LEVEL, Gain, covering, gaps_allowed, interval
from .log import Log, costs_as_rewards, offered
from .results import MEASURES, Evaluation
from .scorer import Standings, gain_on
from .scores import is_reference, reference_names
from .segments import Segments, find_segments

OVER_CONTROL = ["over_control", "over_control_low", "over_control_high"]
SEGMENTS = "segments"  # as a policy: each segment gets its arm
MIN_RESAMPLES = 30
_DR = MEASURES.index("dr")
_SMALL = 0.05  # of the mean reward, or of its standard deviation if that is less or some are negative
_POWER = (1.96 + 0.84) / 1.96  # a gain of so many half-widths is found four times in five
_LEARNER_SHARE = 0.25  # of a fitted policy's chance of a false gain; a learner is seldom the best


@dataclass
class Verdict:
    """Policies have their labels in the evaluation.

    Personalising "pays" if a policy beats every single arm, and "does not pay" if the log was large enough
    to find a `small_gain` and rules it out for the fitted policies.
    """

    personalising: Literal["pays", "does not pay", "unclear", "not judged"] = "not judged"
    has_intervals: bool = True
    question: str | None = None  # about the log's design, on which the answer depends
    fault: str | None = None  # of the log, against every estimate
    best_arm: str | None = None  # the leader among those that can be compared
    leads: dict[str, Gain] = field(default_factory=dict)  # over each other such arm, the closest first
    partial: list[str] = field(default_factory=list)  # arms that are compared where they had a chance
    open_arms: list[str] = field(default_factory=list)  # that may be the best, for all that the log shows
    policy: str | None = None  # the best that personalises, or SEGMENTS
    gain: Gain = field(default_factory=Gain)  # of it over the best arm; if none, over the logged policy
    columns: list[Hashable] = field(default_factory=list)  # that are shown to change the best arm
    undecided: list[Hashable] = field(default_factory=list)  # columns that widen the intervals
    segments: Segments = field(default_factory=lambda: Segments([]))
    small_gain: float = 0.0
    rows_needed: tuple[float, float] | None = None  # so many rows, to find such a gain

    @property
    def tied_arms(self) -> list[str]:
        return [arm for arm, lead in self.leads.items() if not lead.low > 0]

    @property
    def is_arm_sure(self) -> bool:
        return bool(self.leads) and not self.tied_arms and not self.open_arms

    @property
    def leader(self) -> str | None:
        return self.policy if self.personalising == "pays" else self.best_arm

    @property
    def recommended(self) -> str | None:
        return self.leader if self.personalising == "pays" or self.is_arm_sure else None


def reach_verdict(
    evaluation: Evaluation,
    log: Log,
    seed: int = 0,
    trust_learners: bool = True,
    segments: Segments | None = None,
) -> Verdict:
    """The policies share one chance of a false gain, and the pairs of arms share another."""
    if len(evaluation.resamples) < MIN_RESAMPLES * len(evaluation.summary):
        return Verdict(has_intervals=False)
    gains = Gains(evaluation)
    arms, partial, unexplained = map(list, gains.standings)
    counts = np.bincount(log.arm_indices, minlength=len(log.arms))
    played = [name for name, at in gains.places.items() if counts[at] >= MIN_EFFECTIVE_USERS]  # no strays
    left_out = [name for name in played if name not in arms]
    verdict = Verdict(partial=partial, open_arms=left_out + unexplained, small_gain=_small_gain(log))
    if arms:
        n_pairs = len(arms) * (len(arms) - 1) / 2
        verdict.best_arm = arms[0]
        verdict.leads = {arm: gains.lead(arms[0], arm, 1 - (1 - LEVEL) / n_pairs) for arm in arms[1:]}
    if not log.contexts.columns.empty and "logged" not in evaluation.reasons:
        shares = {
            name: 1.0 if name.startswith(PREFIX) else _LEARNER_SHARE
            for name in evaluation.summary["dr"].dropna().index
            if personalises(name) and (trust_learners or name.startswith(PREFIX))
        }
        miss = (1 - LEVEL) / (sum(shares.values()) + 1)  # the segments have the last share
        found = {name: gains.over_best_arm(name, 1 - miss * each) for name, each in shares.items()}
        tolerance = 1e-9 * np.ptp(log.rewards)
        # As in Holm's method, a policy that has won passes its share on.
        miss *= 1 + sum(shares[name] for name, gain in found.items() if gain.low > tolerance)
        as_rewards = costs_as_rewards(log) if evaluation.minimise else log
        places = [gains.places[arm] for arm in arms]
        verdict.segments = segments or find_segments(as_rewards, places, 1 - miss, seed)
        _judge_personalising(verdict, found, tolerance)
        if verdict.personalising == "pays" and arms and gains.share_of_open_arms(verdict) > _SMALL:
            verdict.personalising = "not judged"  # one of those arms alone may do as well
        verdict.columns = _deciding_columns(verdict, evaluation)
    if log.kept_share == 1:
        _count_rows_needed(verdict, len(log))
    return verdict


def personalises(name: str) -> bool:
    return not is_reference(name) and name.removeprefix(PREFIX) != "no-context"


class Gains:
    """Above 0 is better, also for a cost. Intervals cover every reading of the design."""

    def __init__(self, evaluation: Evaluation) -> None:
        assert evaluation._log is not None
        self._evaluation, self.log, self.predicted = evaluation, evaluation._log, evaluation._predicted
        self.sign = -1 if evaluation.minimise else 1
        self.places = {name: place for place, name in enumerate(reference_names(self.log)[1:])}
        values = (self.sign * evaluation.summary.loc[list(self.places), "dr"]).dropna()
        by_value = Standings(values.sort_values(ascending=False, kind="stable").index.tolist())
        self.standings = Standings(*evaluation._standings) if evaluation._standings else by_value

    def over_best_arm(self, name: str, level: float) -> Gain:
        """Over the truly best of them, or over the logged policy if none has an estimate."""
        return self._over(name, self._evaluation._single_arms() or ["logged"], level)

    def lead(self, arm: str, rival: str, level: float, among: np.ndarray | None = None) -> Gain:
        """On the rows where both had a chance."""
        if among is None and not {arm, rival} & set(self.standings.partial):
            return self._over(arm, [rival], level)
        if self._has_holdout(arm, rival):  # on all other rows, both policies give the control
            return self._over(arm, [rival], level).times(1 / self.common_rows(arm, rival).mean())
        found, own, other = [], self.places[arm], self.places[rival]
        for each in (self, *map(Gains, self._evaluation._other_readings)):
            rows = np.flatnonzero(each.common_rows(arm, rival) & (True if among is None else among))
            found.append(gain_on(each.log, each.predicted, rows, own, [other], level))
        return covering(found).times(self.sign)

    def common_rows(self, arm: str, rival: str) -> np.ndarray:
        table = offered(self.log) if self._has_holdout(arm, rival) else self.log.had_chance
        assert table is not None
        return table[:, self.places[arm]] & table[:, self.places[rival]]

    def share_of_open_arms(self, verdict: Verdict) -> float:
        """Of the choices of its policy."""
        if verdict.policy not in self._evaluation.weights:
            return 0.0
        is_played = np.isin(self.log.arm_indices, [self.places[arm] for arm in verdict.open_arms])
        return float(np.mean(self._evaluation._scores(str(verdict.policy)).weights * is_played))

    def _has_holdout(self, *arms: str) -> bool:
        has_control = self.log.held_out is not None and self.log.control in map(self.places.get, arms)
        return has_control and not self._evaluation.reasons.keys() & arms

    def _over(self, name: str, rivals: list[str], level: float) -> Gain:
        value, ends = self._evaluation._gap_to_best(name, rivals, self._evaluation._margins(), level)
        return Gain(value[_DR].item(), *ends[:, _DR].tolist()).times(self.sign)


def _deciding_columns(verdict: Verdict, evaluation: Evaluation) -> list[Hashable]:
    """A column is said to change the best arm only if a policy that uses it beat every single arm."""
    names = []
    if verdict.segments.gain.low > 0:
        names += [name for part in verdict.segments.parts for name in part.columns]
    if verdict.personalising == "pays" and verdict.policy in evaluation.choice_importances:
        losses = evaluation.choice_importances[verdict.policy].sort_values(ascending=False)
        names += list(losses.index[losses > 0])
    return list(dict.fromkeys(names))


def _small_gain(log: Log) -> float:
    spread = log.rewards.std()
    return _SMALL * float(min(log.rewards.mean(), spread) if log.rewards.min() >= 0 else spread)


def _judge_personalising(verdict: Verdict, found: dict[str, Gain], tolerance: float) -> None:
    every = found | {SEGMENTS: verdict.segments.gain}
    fitted = {name: gain for name, gain in found.items() if name.startswith(PREFIX)}
    if winners := [name for name, gain in every.items() if gain.low > tolerance]:
        # The segments are the last resort, since the other policies can be deployed as they are.
        rule = verdict.segments.gain
        policies = [name for name in winners if name != SEGMENTS and not every[name].value < rule.low]
        verdict.personalising = "pays"
        verdict.policy = max(policies or winners, key=lambda name: every[name].value)
    elif found:
        verdict.policy = max(fitted or found, key=lambda name: found[name].value)
        # A fit on few rows keeps to one arm and so has a narrow interval, which rules nothing out.
        reach = max([_resolution(verdict), *(gain.high for gain in fitted.values())])
        is_ruled_out = fitted and reach < verdict.small_gain and not verdict.segments.gain.value > reach
        verdict.personalising = "does not pay" if is_ruled_out else "unclear"
    if verdict.policy:
        verdict.gain = every[verdict.policy]


def _resolution(verdict: Verdict) -> float:
    """The half-width for a policy that left the best arm for the next on half of the rows."""
    lead = next(iter(verdict.leads.values()), verdict.gain)
    return float(np.nan_to_num((lead.high - lead.low) / 2 / np.sqrt(2), nan=np.inf))


def _count_rows_needed(verdict: Verdict, n_rows: int) -> None:
    """For the first open question: the gain of personalising, or the lead of the best arm."""
    if verdict.personalising == "unclear":
        gain, reach = verdict.gain, _resolution(verdict)
    elif verdict.personalising != "pays" and verdict.tied_arms:
        gain, reach = verdict.leads[verdict.tied_arms[0]], 0.0
    else:
        return
    sought = max(gain.value, verdict.small_gain)
    if gain.value > 0 or not reach:  # a policy that loses says nothing of the noise of one that would gain
        reach = max(reach, (gain.high - gain.low) / 2)
    if sought > 0 and np.isfinite(reach):
        verdict.rows_needed = n_rows * max((_POWER * reach / sought) ** 2, 2), sought


class Earnings(NamedTuple):
    """Over the control. Above 0 is better, also for a cost."""

    per_row: Gain
    relative: Gain | None  # to the control's figure; None where that may be near 0


def add_gains_over(evaluation: Evaluation, control: str) -> None:
    summary, gaps = evaluation.summary, evaluation.gaps(control)[["dr", "dr_low", "dr_high"]]
    summary[OVER_CONTROL] = gaps.reindex(summary.index).to_numpy()
    summary.loc[control, OVER_CONTROL] = np.nan if control in evaluation.reasons else 0.0


def earnings_of(evaluation: Evaluation, policy: str, control: str) -> Earnings:
    summary, sign = evaluation.summary, -1 if evaluation.minimise else 1
    gap, own = summary.loc[policy, OVER_CONTROL].to_numpy(float), summary.loc[policy, "dr"]
    base, base_low = summary.loc[control, ["dr", "dr_low"]]
    if not (base_low > base / 2 > 0 and own > gap[2]):
        return Earnings(Gain(*gap).times(sign), None)
    # The gap's own ends hold what resampling misses, and the resampled ratios hold the error of the base.
    with gaps_allowed():
        ratios = evaluation._estimates[policy][1][:, _DR] / evaluation._estimates[control][1][:, _DR] - 1
    resampled = interval(ratios[:, None], evaluation._n_clusters)[:, 0]
    ends = np.concatenate([gap[1:] / (own - gap[1:]), gap[1:] / base, resampled])
    return Earnings(Gain(*gap).times(sign), Gain(gap[0] / base, ends.min(), ends.max()).times(sign))
