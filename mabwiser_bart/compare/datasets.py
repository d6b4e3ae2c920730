"""Public classification tables: the paper's nine from OpenML or the data folder, and scikit-learn's own."""

from typing import Any

import pandas as pd
from sklearn import datasets

from mabwiser_bart.compare.problem import Problem
from mabwiser_bart.files.data_folder import DATA_VARIABLE, in_data_folder

OPENML: dict[str, dict[str, Any]] = {
    "adult": {"name": "adult", "version": 2},
    "magic": {"name": "MagicTelescope", "version": 1},
    "mushroom": {"name": "mushroom", "version": 1},
    "shuttle": {"name": "shuttle", "version": 1},
    "covertype": {"name": "covertype", "version": 3},
    "eeg-eye-state": {"data_id": 1471},
    "gas-drift": {"data_id": 1476},
    "mnist": {"name": "mnist_784", "version": 1},
    "page-blocks": {"name": "page-blocks", "version": 1},
}
BUNDLED = {"breast-cancer": datasets.load_breast_cancer, "digits": datasets.load_digits}


def load_table(name: str) -> Problem:
    if name in BUNDLED:
        return Problem.from_table(BUNDLED[name](as_frame=True).frame, "target", name)
    file_name = f"{name.replace('-', '_')}.csv.gz"
    if path := in_data_folder(file_name):
        return Problem.from_table(pd.read_csv(path), "class", name)
    try:
        fetched = datasets.fetch_openml(**OPENML[name], as_frame=True)
    except (OSError, ValueError) as error:
        raise OSError(
            f"cannot fetch {name} from OpenML ({error}); to work offline, set {DATA_VARIABLE} to a folder "
            f"that holds {file_name}, with the label in a column named class"
        ) from error
    # Magic is sorted by class, so its row number would give the label away.
    table = fetched.frame.drop(columns="ID", errors="ignore")
    return Problem.from_table(table, fetched.target.name, name)
