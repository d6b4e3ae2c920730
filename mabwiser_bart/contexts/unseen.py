"""The warning that most of a column's values were never seen in training."""

import warnings
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

_ALARM = 20
_FEW_LEVELS = 100


class UnseenTally:
    """Per column, by how many values the unseen lead the known, never below zero: a CUSUM chart.

    It adds up over calls, so single rows count, and a long good past does not hide a change.
    Columns start halfway to the alarm, since a mismatch is likeliest in the first requests.
    Threads share it without a lock, which at worst loses a count.
    """

    def __init__(self, columns: Iterable[int]) -> None:
        self.leads = dict.fromkeys(columns, _ALARM // 2)
        self.warned: dict[int, object] = {}

    def add(
        self, codes: np.ndarray, unseen: dict[int, tuple[int, object]], labels: Sequence[Hashable]
    ) -> None:
        """Count a request. ``unseen`` has, per column, the number of unseen values and one of them."""
        alarms: list[str] = []
        for column in self.leads.copy().keys() | unseen.keys():
            if column in self.warned:
                continue
            count, example = unseen.get(column, (0, None))
            known = np.count_nonzero(codes[:, column] >= 0)
            lead = self.leads.pop(column, 0) + count - int(known)
            if lead >= _ALARM:
                if self.warned.setdefault(column, alarms) is alarms:  # one thread wins
                    alarms.append(f"{labels[column]!r} (such as {str(example)[:40]!r})")
            elif lead > 0:
                self.leads[column] = lead
        if alarms:
            warnings.warn(
                f"most values in contexts column {', '.join(alarms[:10])} were never seen in training, and "
                "count as missing; check that they are written as they were then",
                stacklevel=2,
            )

    def learned(self, column: int, n_levels: int) -> None:
        """A young bandit, which is still meeting a column's levels, has no cause for alarm."""
        if n_levels < _FEW_LEVELS and self.leads.get(column, 0) > _ALARM // 2:
            self.leads[column] = _ALARM // 2
