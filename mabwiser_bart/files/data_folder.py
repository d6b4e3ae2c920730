"""The folder in which a user keeps copies of public data, so that nothing is downloaded."""

import os
from pathlib import Path

DATA_VARIABLE = "MABWISER_BART_DATA"


def in_data_folder(*names: str) -> Path | None:
    """The first of these files that is there."""
    folder = os.environ.get(DATA_VARIABLE)
    return next(filter(Path.is_file, (Path(folder, name) for name in names)), None) if folder else None
