"""The types of public arguments."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Protocol, TypeAlias
from uuid import UUID

import numpy as np
import pandas as pd


class Frame(Protocol):
    """A data frame or a series, of pandas or of polars."""

    def to_numpy(self) -> np.ndarray: ...


Arms: TypeAlias = Sequence[Hashable] | np.ndarray | Frame
Numbers: TypeAlias = Sequence[float] | np.ndarray | Frame
Contexts: TypeAlias = Sequence[object] | Mapping[str, object] | np.ndarray | Frame
AllowedArms: TypeAlias = Collection[Hashable] | Sequence[Sequence[bool]] | np.ndarray | Frame
Keys: TypeAlias = str | int | UUID | Sequence[str | int | UUID] | np.ndarray | Frame
Features: TypeAlias = Mapping[str, object] | pd.Series
FeaturesOfArms: TypeAlias = Mapping[Hashable, Features] | pd.DataFrame
