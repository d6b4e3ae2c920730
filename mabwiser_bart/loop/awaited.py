"""Where each file is a period: a result that comes in a later file still belongs to its decision's period."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.learning.history import ID
from mabwiser_bart.bandit.learning.row_ids import hashed
from mabwiser_bart.loop.ids import Ids


class Awaited(NamedTuple):
    """The periods of the runs of `decide` so far, and of other ids whose reward was still empty."""

    keys: np.ndarray = np.zeros(0, ID)  # hashes
    periods: np.ndarray = np.zeros(0)

    def checked(self) -> "Awaited":
        found = [(array.dtype, array.shape) for array in self if isinstance(array, np.ndarray)]
        if (
            found != [(ID, (len(self.keys),)), (np.float64, (len(self.keys),))]
            or not pd.Index(self.keys).is_unique
        ):
            raise ValueError("invalid periods of awaited results")
        return self

    def placing(self, ids: Ids, empty: np.ndarray, next_period: float) -> tuple[np.ndarray, "Awaited"]:
        """Each row's period, and what is then awaited. ``empty`` has the ids of the rows without a reward."""
        known, next_period = (
            pd.Series(self.periods, self.keys),
            max(next_period, self.periods.max(initial=0) + 1),
        )
        if ids.earliest_refresh is not None:
            codes, runs = pd.factorize(
                np.array([text.rpartition("-")[0] for text in (*ids.values, *empty)], object)
            )
            keys = _hashes(runs)
            new = [
                key for _, key in sorted(zip(map(_refresh_of, runs), keys, strict=True)) if key not in known
            ]
            periods = np.append(self.periods, next_period + np.arange(len(new)))
            awaited = Awaited(np.append(self.keys, np.array(new, ID)), periods)
            return periods[pd.Index(awaited.keys).get_indexer(keys)][codes[: len(ids.values)]], awaited
        arrived = _hashes(ids.values) if len(known) else np.zeros(len(ids.values), ID)
        periods = known.reindex(arrived).fillna(next_period).to_numpy()
        waiting = known[~known.index.isin(arrived)]
        new_keys = np.setdiff1d(_hashes(empty), self.keys)
        keys = np.append(waiting.index.to_numpy(ID), new_keys)
        return periods, Awaited(keys, np.append(waiting, np.full(len(new_keys), next_period)))


def _hashes(texts: Iterable[str]) -> np.ndarray:
    return hashed([text.encode() for text in texts])


def _refresh_of(run: str) -> int:
    number = run.strip().partition("-")[0].removeprefix("d")
    return int(number) if number.isdecimal() else 0
