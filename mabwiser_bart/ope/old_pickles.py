"""Pickles of the first release name a module that has since moved. This keeps its name importable."""

import sys

from mabwiser_bart.ope.estimating import estimate

sys.modules.setdefault("mabwiser_bart.ope.estimate", estimate)
