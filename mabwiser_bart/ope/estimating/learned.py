"""What the learners did over their replays, whatever the reading of the log's design."""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mabwiser_bart.names import PREFIX
from mabwiser_bart.ope.estimating.replays import Replay
from mabwiser_bart.ope.log import Log

_FEW_LEARNED = 0.2  # of the matches


@dataclass
class Learned:
    """Means over each learner's replays."""

    probabilities: dict[str, np.ndarray] = field(default_factory=dict)
    importances: dict[str, pd.Series] = field(default_factory=dict)
    choice_losses: dict[str, np.ndarray] = field(default_factory=dict)
    starved: dict[str, int] = field(default_factory=dict)  # the rows that they could learn, if those are few

    def add(self, name: str, replay: Replay, log: Log, share: float, is_whole_log: bool) -> None:
        if is_whole_log:
            self.probabilities[name] = self.probabilities.get(name, 0) + share * replay.probabilities
        if len(replay.importances) - len(replay.arm_columns) == log.contexts.shape[1] > 0:
            own = pd.Series(replay.importances, [*log.contexts.columns, *replay.arm_columns.tolist()])
            self.importances[name] = self.importances.get(name, 0) + share * own
        if len(replay.choice_losses) == log.contexts.shape[1] > 0:
            self.choice_losses[name] = self.choice_losses.get(name, 0) + share * replay.choice_losses
        if replay.learned_share < _FEW_LEARNED:
            self.starved[name] = round(replay.learned_share * replay.match_rate * len(log))

    def cautions(self, without_estimate: Container[str]) -> list[str]:
        return [
            f"the propensities are so uneven that {name} could learn from only {n_rows:,} rows; "
            f"its figure is that of a learner so new, and {PREFIX}NAME learns from all"
            for name, n_rows in self.starved.items()
            if name not in without_estimate
        ]
