"""Catalogues to play: made-up ones that turn over, and two public ones.

The public ones are read from the folder that MABWISER_BART_DATA names.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from mabwiser_bart.files.data_folder import DATA_VARIABLE, in_data_folder

BATCH = 100
GENRES = ["crime", "comedy", "drama", "nature", "science", "sport"]
TURNOVER = 0.01  # of the items on offer, per batch


@dataclass
class World:
    users: pd.DataFrame  # one row per round
    items: pd.DataFrame  # every item that is ever on offer, indexed from 0
    listed: list  # per batch, the items in the catalogue
    expected: np.ndarray  # (round, item); NaN where the item is not offered to that user
    rewards: np.ndarray


def turning_over(n_items, rng, rounds=10_000, taste=1.5):
    """Users click on their genre, and the young on what is short. Each item also has its own appeal."""
    n_batches = -(-rounds // BATCH)
    n_replaced = (np.arange(n_batches) * TURNOVER * n_items).astype(int)
    n_ever = n_items + n_replaced[-1]
    users = pd.DataFrame(
        {
            "taste": rng.choice(GENRES, rounds),
            "age": rng.uniform(18, 78, rounds).round(),
            "visits": rng.poisson(4, rounds),
            "device": rng.choice(["phone", "laptop"], rounds),
        }
    )
    items = pd.DataFrame(
        {
            "genre": rng.choice(GENRES, n_ever),
            "minutes": rng.uniform(5, 95, n_ever).round(),
            "price": rng.lognormal(1, 0.4, n_ever).round(2),
            "language": rng.choice(["en", "fr", "de"], n_ever),
        }
    )
    log_odds = (
        -2.6
        + taste * (users["taste"].to_numpy(str)[:, None] == items["genre"].to_numpy(str))
        + 0.6 * np.outer((users["age"] - 48) / 30, (items["minutes"] - 50) / 45)
        + 0.1 * (users["visits"].to_numpy()[:, None] - 4)
        + (rng.normal(0, 0.2, n_ever) - 0.6 * (np.log(items["price"].to_numpy()) - 1))
    )
    expected = expit(log_odds)
    listed = [np.arange(first, first + n_items) for first in n_replaced]
    return World(users, items, listed, expected, (rng.random(rounds)[:, None] < expected).astype(np.int8))


def as_noise(items, rng):
    """The same columns, which now say nothing about the items."""
    return items.apply(lambda column: rng.permutation(column.to_numpy()))


def read(name):
    path = in_data_folder(f"{name}.csv.gz")
    if path is None:
        raise FileNotFoundError(f"set {DATA_VARIABLE} to a folder that holds {name}.csv.gz")
    return pd.read_csv(path)


def of_responses(users, items, responses, rng, rounds=5_000):
    """Each round draws a user. Nobody sees the user's id."""
    drawn = users.index[rng.integers(len(users), size=rounds)]
    table = responses.reindex(index=drawn, columns=items.index).to_numpy(float)
    listed = [np.arange(len(items))] * -(-rounds // BATCH)
    return World(users.loc[drawn].reset_index(drop=True), items.reset_index(drop=True), listed, table, table)


def movielens(rng):
    """Every film is on offer, and no response counts as 0."""
    users, items = read("movielens_users").set_index("user_id"), read("movielens_items").set_index("item_id")
    responses = read("movielens_responses").pivot_table("response", "user_id", "item_id")
    return of_responses(
        users, items, responses.reindex(index=users.index, columns=items.index).fillna(0), rng
    )


def coat(rng):
    """A shopper is offered the 16 coats that they rated."""
    ratings = read("coat_random")
    users = ratings.groupby("user").first().filter(like="user_")
    return of_responses(
        users, read("coat_items").set_index("item"), ratings.pivot_table("rating", "user", "item"), rng
    )


SIMULATED = {
    f"{kind}{n_items}-items": partial(turning_over, n_items, taste=taste)
    for kind, taste in {"": 1.5, "strong-taste-": 3.0}.items()
    for n_items in (50, 200, 1000)
}
REAL = {"movielens": movielens, "coat": coat}
