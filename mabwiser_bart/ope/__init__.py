"""Off-policy evaluation: what a policy would have earned on a log."""

import sys

from . import intervals, player
from .drinkless import load_drinkless
from .evaluation import evaluate
from .log import Log
from .player import OBPPolicy
from .plots import plot_curves, plot_gain_curve, plot_gaps, plot_importances, plot_values, plot_weights
from .replays import replay
from .results import Evaluation

# Modules that earlier releases' pickles name.
_MOVED = {"estimate": intervals, "adapter": player, "estimating": player, "estimating.player": player}
sys.modules.update({f"{__name__}.{name}": module for name, module in _MOVED.items()})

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
