"""Policies side by side on identical streams: benchmark problems, your own table, or your own function."""

from mabwiser_bart.compare.built_in import load_problem
from mabwiser_bart.compare.comparison import Comparison
from mabwiser_bart.compare.problem import Problem
from mabwiser_bart.compare.study import compare
from mabwiser_bart.display.names import PROBLEM_NAMES

__all__ = ["PROBLEM_NAMES", "Comparison", "Problem", "compare", "load_problem"]
