"""The frame that `decide` returns."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # pandas 2
    create_dataframe_from_blocks = None

_COLUMNS = pd.Index(["arm", "probability"])


class _WithIntegerArms(pd.DataFrame):
    """pandas gives a row one type, so beside its probability the arm 7 would become 7.0."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return _WithIntegerArms

    def _ixs(self, i: int, axis: int = 0) -> pd.Series:
        return super()._ixs(i, axis) if axis else pd.DataFrame(self.iloc[[i]]).astype(object).iloc[0]

    def xs(self, key: Any, axis: Any = 0, *args: Any, **kwargs: Any) -> pd.Series | pd.DataFrame:
        found = super().xs(key, axis, *args, **kwargs)
        if found.ndim == 1 and axis in (0, "index"):
            return self._ixs(self.index.get_indexer_for([found.name])[0])
        return found

    def iterrows(self) -> Iterable[tuple[Hashable, pd.Series]]:
        return pd.DataFrame(self).astype(object).iterrows()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles name no module of this package."""
        return pd.DataFrame, (pd.DataFrame(self),)


def decision_frame(arms: np.ndarray, probabilities: np.ndarray, index: pd.Index | None) -> pd.DataFrame:
    """On pandas 3 the usual constructor, which converts strings to Arrow, takes longer than the decision."""
    if create_dataframe_from_blocks is None:
        frame = pd.DataFrame({"arm": arms, "probability": probabilities}, index)
    else:
        blocks = [(arms[None], np.array([0])), (probabilities[None], np.array([1]))]
        index = pd.RangeIndex(len(arms)) if index is None else index.view()
        frame = create_dataframe_from_blocks(blocks, index, _COLUMNS.view())
    if arms.dtype.kind in "iu":
        object.__setattr__(frame, "__class__", _WithIntegerArms)  # a second frame would slow one-row calls
    return frame
