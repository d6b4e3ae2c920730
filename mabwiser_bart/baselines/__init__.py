"""The policies that BFTS is measured against, behind MABWiser's calls."""

import sys

from mabwiser_bart.baselines import ensembles
from mabwiser_bart.baselines.registry import make_policy, pilot_grid
from mabwiser_bart.baselines.stock import MABWiserPolicy
from mabwiser_bart.display.names import POLICY_NAMES

sys.modules[f"{__name__}.leaves"] = ensembles  # which earlier releases' pickles name

__all__ = ["POLICY_NAMES", "MABWiserPolicy", "make_policy", "pilot_grid"]
