"""Off-policy evaluation: what a policy would have earned on a log."""

import sys

from .drinkless import load_drinkless
from .estimating import intervals, player
from .estimating.player import OBPPolicy
from .estimating.replays import replay
from .evaluation import evaluate
from .log import Log
from .plots import plot_curves, plot_gain_curve, plot_gaps, plot_importances, plot_values, plot_weights
from .results import Evaluation

# Modules that earlier releases' pickles name.
sys.modules.update({f"{__name__}.estimate": intervals, f"{__name__}.adapter": player})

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
