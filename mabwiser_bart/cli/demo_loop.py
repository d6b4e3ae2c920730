"""The demo's first part: `fit`, `decide` and `update` on a simulated shop's files."""

import argparse
import contextlib
import tempfile

import numpy as np
import pandas as pd

from mabwiser_bart.cli import campaign
from mabwiser_bart.cli.flags import OWN_FLAGS

MAILS = ("coupon", "newsletter", "nothing")
EXPERIMENT_ROWS, MAILING_ROWS = 3000, 1000


def show_loop(seed: int) -> None:
    rng = np.random.default_rng(seed)
    print(
        f"A simulated shop sent {EXPERIMENT_ROWS:,} customers a coupon, a newsletter or nothing, at random.\n"
        "Members respond to the newsletter and the others to the coupon, which the model is not told."
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        experiment = _customers(rng, 0, EXPERIMENT_ROWS).assign(mail=rng.choice(MAILS, EXPERIMENT_ROWS))
        _with_visits(rng, experiment, "mail").to_csv("experiment.csv", index=False)
        _run("fit experiment.csv --action mail --reward visit --model mail.bandit", seed)

        _customers(rng, EXPERIMENT_ROWS, MAILING_ROWS).to_csv("customers.csv", index=False)
        _run("decide customers.csv --model mail.bandit --key customer_id --details --to mailing.csv", seed)
        mailing = pd.read_csv("mailing.csv")
        print(f"\n{mailing.loc[:3, :'decision_id'].round(3).to_string(index=False)}")
        print(
            f"{_suits(mailing, 'arm').mean():.0%} of these new customers get the mail that suits them; "
            f"in the experiment {_suits(experiment, 'mail').mean():.0%} did."
        )

        _with_visits(rng, mailing, "arm").to_csv("results.csv", index=False)
        _run("update results.csv --action arm --reward visit --model mail.bandit", seed)


def _run(line: str, seed: int) -> None:
    print(f"\n$ mabwiser-bart {line}", flush=True)
    name, *arguments = line.split()
    parser = argparse.ArgumentParser()
    OWN_FLAGS[name](parser)
    getattr(campaign, name)(parser.parse_args(arguments, argparse.Namespace(seed=seed, jobs=1, json=False)))


def _customers(rng: np.random.Generator, first: int, count: int) -> pd.DataFrame:
    ids = [f"c{number:04}" for number in range(first, first + count)]
    return pd.DataFrame(
        {"customer_id": ids, "member": rng.choice(["yes", "no"], count), "age": rng.integers(18, 80, count)}
    )


def _suits(table: pd.DataFrame, action: str) -> pd.Series:
    return table[action] == np.where(table["member"] == "yes", "newsletter", "coupon")


def _with_visits(rng: np.random.Generator, table: pd.DataFrame, action: str) -> pd.DataFrame:
    return table.assign(visit=rng.binomial(1, 0.1 + table["age"] / 400 + 0.25 * _suits(table, action)))
