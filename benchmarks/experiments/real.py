"""Public experiments as bandit problems, read from the folder that MABWISER_BART_DATA names."""

from functools import partial

import numpy as np
import pandas as pd

from mabwiser_bart.compare import Problem
from mabwiser_bart.compare.problem import draw_stream
from mabwiser_bart.files.data_folder import DATA_VARIABLE, in_data_folder

HEADLINE_IMPRESSIONS = (10_000, 20_000)
NOISE_COLUMNS = 3


def read(name):
    path = in_data_folder(f"{name}.csv.gz")
    if path is None:
        raise FileNotFoundError(f"set {DATA_VARIABLE} to a folder that holds {name}.csv.gz")
    return pd.read_csv(path)


def hillstrom(reward):
    table = read("hillstrom")
    context = table.columns.drop(["segment", "visit", "conversion", "spend"])
    return Problem.from_experiment(table, "segment", reward, strata=["mens", "womens"], context=context)


def charity():
    table = read("charity").dropna(subset="red0")
    context = table.columns.drop(["arm", "propensity", "gave", "amount"])
    return Problem.from_experiment(table, "arm", "amount", strata=["red0"], context=context)


def stroke():
    table = read("stroke")
    context = table.columns.drop(["arm", "propensity", "alive", "independent"])
    table = table.assign(over_72=table["AGE"] > 72, alert=table["RCONSC"] == "F")
    return Problem.from_experiment(table, "arm", "independent", strata=["over_72", "alert"], context=context)


def insurance():
    table = read("insurance")
    context = table.columns.drop(["TREATMENT", "PURCHASE"])
    table = table.assign(accounts=np.digitize(table["N_OPEN_REV_ACTS"], [2, 5, 8, 11], right=True))
    return Problem.from_experiment(table, "TREATMENT", "PURCHASE", strata=["accounts"], context=context)


def upworthy():
    """Each run plays one headline test, drawn at random, at its real rates and size."""
    table = read("upworthy")
    size = table.groupby("test")["impressions"].transform("sum")
    tests = [test for _, test in table[size.between(*HEADLINE_IMPRESSIONS)].groupby("test") if len(test) > 1]

    def draw(rng, rounds):
        test = tests[rng.integers(len(tests))]
        rates = (test["clicks"] / test["impressions"]).to_numpy()
        problem = Problem.from_function(
            lambda rows: np.tile(rates, (len(rows), 1)), NOISE_COLUMNS, lambda rng, p: rng.binomial(1, p)
        )
        return draw_stream(problem, min(rounds, test["impressions"].sum()), rng)

    return Problem("upworthy", draw)


REAL = {
    "hillstrom-visits": partial(hillstrom, "visit"),
    "hillstrom-spend": partial(hillstrom, "spend"),
    "charity": charity,
    "stroke": stroke,
    "upworthy": upworthy,
    "insurance": insurance,
}
# Played for ten times the rounds. A headline test ends at its real size.
LONG = {f"{name}-long": problem for name, problem in REAL.items() if name != "upworthy"}
