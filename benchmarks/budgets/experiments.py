"""Two real experiments, in folds. Arm 0 is the control. MABWISER_BART_DATA names the data's folder."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

NAMES, N_FOLDS = ("insurance", "hillstrom"), 5


def experiment(name):
    """Contexts, arms, rewards and folds."""
    table = pd.read_csv(Path(os.environ["MABWISER_BART_DATA"]) / f"{name}.csv.gz")
    folds = np.random.default_rng(0).permutation(len(table)) % N_FOLDS
    if name == "insurance":
        arms, rewards = table.pop("TREATMENT").astype(int), table.pop("PURCHASE")
    else:
        arms = table.pop("segment").map({"No E-Mail": 0, "Mens E-Mail": 1, "Womens E-Mail": 2})
        rewards, table = table.pop("spend"), table.drop(columns=["visit", "conversion"])
    return table, arms.to_numpy(), rewards.to_numpy(float), folds
