"""A policy's probabilities at a log's rows, within the arms on offer and the rules of a slate."""

from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.ope.estimating.player import Rows, own_stream, player_of, take
from mabwiser_bart.ope.log import Log


def _with_declared_columns(log: Log, settings: Any) -> pd.DataFrame:
    """A forest's user and period, which the log keeps apart from its contexts."""
    contexts = log.contexts
    for role in ("user", "period"):
        name = getattr(settings, role, None)
        if isinstance(name, str) and name not in contexts:
            if log.others is not None and name in log.others:
                contexts = contexts.assign(**{name: log.others[name]})
            elif role == "user":
                contexts = contexts.assign(**{name: log.cluster_indices})
    return contexts


class Decisions:
    """The policy is not copied."""

    def __init__(self, log: Log, policy: Any, seed: int, one_by_one: bool) -> None:
        self.player, self._log = player_of(policy, log.arms), log
        self._allowed = None if log.allowed is None else self.player.own_of(log.allowed)
        contexts = _with_declared_columns(log, getattr(policy, "neighborhood_policy", None))
        if log.positions is not None:  # every row once per position
            labels = contexts["position"].groupby(log.positions).first()
            if len(labels) > len(policy.arms):
                raise ValueError(f"a policy of {len(policy.arms)} arms cannot fill {len(labels)} positions")
            contexts = pd.concat([contexts.assign(position=label) for label in labels], ignore_index=True)
            self._uniforms = own_stream(seed).random((len(log), len(labels)))
        self._rows = self.player.rows(contexts, one_by_one)

    def contexts(self, rows: np.ndarray) -> Rows:
        """As the player takes them."""
        positions = self._log.positions
        return take(self._rows, rows if positions is None else positions[rows] * len(self._log) + rows)

    def playable(self) -> np.ndarray:
        """Of shape (row of the log, arm): the policy's own arms that are on offer."""
        everything = np.ones((len(self._log), len(self._log.arms)), bool)
        return self.player.own_of(everything) if self._allowed is None else self._allowed

    def means(self, rows: np.ndarray) -> np.ndarray:
        return self.player.means(self.contexts(rows))

    def probabilities(self, rows: np.ndarray, best: bool = False) -> np.ndarray:
        """Of shape (row, arm). A slate is filled without repeats, from its first position to the row's."""
        ask = self.player.best if best else self.player.probabilities
        if self._log.positions is None:
            return ask(self.contexts(rows), None if self._allowed is None else self._allowed[rows])
        positions = self._log.positions[rows]
        table = np.zeros((len(rows), len(self._log.arms)))
        unused = self.player.own_of(np.ones(table.shape, bool))
        for position in range(positions.max() + 1):
            later = np.flatnonzero(positions >= position)
            table[later] = ask(take(self._rows, position * len(self._log) + rows[later]), unused[later])
            totals = table[later].cumsum(axis=1)
            drawn = (totals > self._uniforms[rows[later], position, None] * totals[:, -1:]).argmax(axis=1)
            unused[later, drawn] = False
        return table
