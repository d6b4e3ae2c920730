"""Sizes past which a bandit refuses at once, rather than running out of memory later."""

from ..bart.draws import check_memory
from ..bart.problem import MAX_FEATURES
from .encodings import design_of, n_model_features
from .settings import BARTForest

MAX_ARMS = 10_000
MAX_ROWS = 50_000_000
MAX_CELLS = 500_000_000  # rows times features, 8 bytes each


def check_arms(settings: BARTForest, n_arms: int, n_features: int) -> None:
    if n_arms > MAX_ARMS:
        raise ValueError(f"{n_arms:,} arms are past the limit of {MAX_ARMS:,}")
    if settings.min_probability * n_arms > 1 + 1e-12:
        raise ValueError(
            f"min_probability={settings.min_probability:g} is impossible with {n_arms} arms; "
            f"it can be at most 1/{n_arms}"
        )
    width = n_model_features(settings.encoding, n_features, n_arms)
    if width > MAX_FEATURES:
        raise ValueError(
            f"encoding={settings.encoding!r} makes {width:,} features, "
            f"past the limit of {MAX_FEATURES:,}; use 'shared'"
        )
    n_models = n_arms if settings.encoding == "separate" else 1
    check_memory(design_of(settings, n_arms), width, n_models * settings.n_chains * settings.n_draws)


def check_rows(settings: BARTForest, n_arms: int, n_features: int, n_rows: int) -> None:
    n_rows = min(n_rows, settings.window or n_rows)
    width = n_model_features(settings.encoding, n_features, n_arms)
    if n_rows > MAX_ROWS or n_rows * width > MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} rows of {width:,} features are past the limit of {MAX_ROWS:,} rows or "
            f"{MAX_CELLS:,} values; set a window"
        )
