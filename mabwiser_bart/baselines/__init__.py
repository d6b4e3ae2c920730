"""The policies that BFTS is measured against, behind MABWiser's calls."""

from mabwiser_bart.baselines.registry import make_policy, pilot_grid
from mabwiser_bart.baselines.stock import MABWiserPolicy
from mabwiser_bart.display.names import POLICY_NAMES

__all__ = ["POLICY_NAMES", "MABWiserPolicy", "make_policy", "pilot_grid"]
