"""What every way of choosing provides."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .request import Request


class Choices(NamedTuple):
    arms: np.ndarray  # (row,)
    scores: np.ndarray  # (arm, row); they order the other arms, and the choice need not have the best
    probabilities: np.ndarray | None  # (row, arm), at least where they were asked for


class Rule(NamedTuple):
    probabilities: Callable[[Request], np.ndarray]  # (row, arm); it uses no randomness
    choose: Callable[[Request, bool], Choices]  # the flag asks for the probabilities too
