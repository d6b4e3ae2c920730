"""The frame that `decide` returns."""

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # pandas 2
    create_dataframe_from_blocks = None

_COLUMNS = pd.Index(["arm", "probability"])


def decision_frame(arms: np.ndarray, probabilities: np.ndarray, index: pd.Index | None) -> pd.DataFrame:
    """On pandas 3 the usual constructor, which converts strings to Arrow, takes longer than the decision."""
    if create_dataframe_from_blocks is None:
        return pd.DataFrame({"arm": arms, "probability": probabilities}, index)
    blocks = [(arms[None], np.array([0])), (probabilities[None], np.array([1]))]
    return create_dataframe_from_blocks(
        blocks, pd.RangeIndex(len(arms)) if index is None else index.view(), _COLUMNS.view()
    )
