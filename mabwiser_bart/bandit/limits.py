"""Sizes past which a bandit refuses at once, rather than running out of memory later."""

from ..contexts.table import MAX_CELLS
from .learning.encodings import encoding_of
from .settings import BARTForest

MAX_ARMS = 10_000
MAX_ROWS = 50_000_000


def check_arms(settings: BARTForest, n_arms: int, n_features: int) -> None:
    if n_arms > MAX_ARMS:
        raise ValueError(f"{n_arms:,} arms are past the limit of {MAX_ARMS:,}")
    if settings.min_probability * n_arms > 1 + 1e-12:
        raise ValueError(
            f"min_probability={settings.min_probability:g} is impossible with {n_arms} arms; "
            f"it can be at most 1/{n_arms}"
        )
    encoding_of(settings).check_size(settings, n_features, n_arms)


def check_rows(settings: BARTForest, n_arms: int, n_features: int, n_rows: int) -> None:
    n_rows = min(n_rows, settings.window or n_rows)
    width = encoding_of(settings).n_features(n_features, n_arms)
    if n_rows > MAX_ROWS or n_rows * width > MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} rows of {width:,} features are past the limit of {MAX_ROWS:,} rows or "
            f"{MAX_CELLS:,} values; set a window"
        )
