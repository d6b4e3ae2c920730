"""The built-in problems by name."""

from mabwiser_bart.compare.datasets import load_table
from mabwiser_bart.compare.deployments import DEPLOYMENTS
from mabwiser_bart.compare.problem import Problem
from mabwiser_bart.compare.synthetic import SYNTHETIC
from mabwiser_bart.display.names import PROBLEM_NAMES
from mabwiser_bart.errors import InputError

_SIMULATED = {problem.name: problem for problem in (*SYNTHETIC, *DEPLOYMENTS)}


def canonical_name(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def load_problem(name: str) -> Problem:
    """A built-in problem.

    An OpenML table is read from the folder that ``MABWISER_BART_DATA`` names if it is there, and is otherwise
    fetched, and cached, by scikit-learn.

    Parameters
    ----------
    name : str
        One of ``PROBLEM_NAMES``.
    """
    known = canonical_name(name)
    if known not in PROBLEM_NAMES:
        raise InputError(f"there is no problem {name!r}; choose from {', '.join(PROBLEM_NAMES)}")
    return _SIMULATED.get(known) or load_table(known)
