"""What a policy earns over the control: per row, in percent and in total."""

from typing import NamedTuple

import numpy as np

from mabwiser_bart.ope.estimating.bootstrap import gaps_allowed, interval
from mabwiser_bart.ope.results import MEASURES, Evaluation
from mabwiser_bart.ope.verdict.segments import Gain

_DR = MEASURES.index("dr")
OVER_CONTROL = ["over_control", "over_control_low", "over_control_high"]


class Earnings(NamedTuple):
    """Above 0 is better, also for a cost."""

    per_row: Gain
    relative: Gain | None  # to the control's figure; None where that may be near 0


def add_gains_over(evaluation: Evaluation, control: str) -> None:
    summary = evaluation.summary
    summary[OVER_CONTROL] = (
        evaluation.gaps(control)[["dr", "dr_low", "dr_high"]].reindex(summary.index).to_numpy()
    )
    summary.loc[control, OVER_CONTROL] = np.nan if control in evaluation.reasons else 0.0


def earnings_of(evaluation: Evaluation, policy: str, control: str) -> Earnings:
    gap = evaluation.summary.loc[policy, OVER_CONTROL].to_numpy(float)
    own, (base, base_low) = (
        evaluation.summary.loc[policy, "dr"],
        evaluation.summary.loc[control, ["dr", "dr_low"]],
    )

    def better(values: np.ndarray) -> Gain:
        return Gain(*(-values[[0, 2, 1]] if evaluation.minimise else values).tolist())

    if not (base_low > base / 2 > 0 and own > gap[2]):
        return Earnings(better(gap), None)
    # The gap's own ends hold what resampling misses, and the resampled ratios hold the error of the base.
    with gaps_allowed():
        ratios = evaluation._estimates[policy][1][:, _DR] / evaluation._estimates[control][1][:, _DR] - 1
    ends = np.concatenate(
        [gap[1:] / (own - gap[1:]), gap[1:] / base, interval(ratios[:, None], evaluation._n_clusters)[:, 0]]
    )
    return Earnings(better(gap), better(np.array([gap[0] / base, ends.min(), ends.max()])))
