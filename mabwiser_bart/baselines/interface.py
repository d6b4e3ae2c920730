"""What a policy must offer to take part in a study, and what it is given."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

Contexts: TypeAlias = pd.DataFrame | ArrayLike
FeaturesByArm: TypeAlias = pd.DataFrame | Mapping[Any, Mapping[Any, Hashable]]


class Policy(Protocol):
    def predict(self, contexts: Contexts, /) -> Any:
        """An arm for one row, a list of arms for several."""

    def partial_fit(self, decisions: ArrayLike, rewards: ArrayLike, contexts: Contexts, /) -> object: ...
