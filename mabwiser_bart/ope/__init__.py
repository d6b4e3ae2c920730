"""Off-policy evaluation: what a policy would have earned on a log."""

import sys

from mabwiser_bart.ope.adapter import OBPPolicy
from mabwiser_bart.ope.drinkless import load_drinkless
from mabwiser_bart.ope.estimating import intervals
from mabwiser_bart.ope.estimating.replays import replay
from mabwiser_bart.ope.evaluation import evaluate
from mabwiser_bart.ope.log import Log
from mabwiser_bart.ope.plots import (
    plot_curves,
    plot_gain_curve,
    plot_gaps,
    plot_importances,
    plot_values,
    plot_weights,
)
from mabwiser_bart.ope.results import Evaluation

sys.modules.setdefault("mabwiser_bart.ope.estimate", intervals)  # which pickles of the first release name

__all__ = [
    "Evaluation",
    "Log",
    "OBPPolicy",
    "evaluate",
    "load_drinkless",
    "plot_curves",
    "plot_gain_curve",
    "plot_gaps",
    "plot_importances",
    "plot_values",
    "plot_weights",
    "replay",
]
