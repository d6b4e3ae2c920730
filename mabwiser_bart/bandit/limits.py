"""Sizes past which a bandit refuses at once, rather than running out of memory later."""

from ..bart.data.rows import MAX_FEATURES
from ..bart.sampler.recording import check_memory
from ..contexts.table import MAX_CELLS
from ..errors import InputError
from .learning.learner import Learner
from .model.encodings import FEW_ARMS, catalogue_design, encoding_of, is_catalogue

MAX_ARMS = 10_000
MAX_ROWS = 50_000_000


def check_arms(learner: Learner, n_arms: int, n_features: int) -> None:
    settings, n_arm_columns = learner.settings, learner.n_arm_columns
    if n_arm_columns and not is_catalogue(settings, n_arms, n_arm_columns):
        raise InputError(
            f"arm_features need encoding='shared', not {settings.encoding!r}; "
            "use BARTForest() or BARTForest.tuned()"
        )
    if n_arms > MAX_ARMS:
        raise InputError(f"{n_arms:,} arms are past the limit of {MAX_ARMS:,}")
    if settings.min_probability * n_arms > 1 + 1e-12:
        raise InputError(
            f"min_probability={settings.min_probability:g} is impossible with {n_arms} arms; "
            f"it can be at most 1/{n_arms}"
        )
    if not n_arm_columns:  # each arm may come to have a group of its own
        encoding_of(settings).check_size(settings, n_features, n_arms)
    elif (width := n_features + n_arm_columns) > MAX_FEATURES:
        raise InputError(
            f"contexts and arm_features have {width:,} columns, past the limit of {MAX_FEATURES:,}"
        )
    else:
        design = catalogue_design(settings, 1 + min(n_arms, FEW_ARMS), n_arm_columns)
        check_memory(design, width, settings.n_chains * settings.n_draws, n_arms)


def check_rows(learner: Learner, n_arms: int, n_features: int, n_rows: int) -> None:
    settings = learner.settings
    n_rows = min(n_rows, settings.window or n_rows)
    width = encoding_of(settings).n_features(n_features, n_arms) + learner.n_arm_columns
    if n_rows > MAX_ROWS or n_rows * width > MAX_CELLS:
        raise InputError(
            f"{n_rows:,} rows of {width:,} features are past the limit of {MAX_ROWS:,} rows or "
            f"{MAX_CELLS:,} values; set a window"
        )
