"""`mabwiser-bart demo`: a simulated campaign, beside other policies on the same customers."""

import argparse
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.campaign.campaign import Campaign
from mabwiser_bart.campaign.status import Status
from mabwiser_bart.display.names import DEMO_FOLDER
from mabwiser_bart.display.progress import progress_bar
from mabwiser_bart.reports.report import print_sentences, print_table
from mabwiser_bart.reports.status_report import write_status

COSTS = pd.Series({"nothing": 0.0, "coupon": 0.5, "letter": 0.3})
VALUE = 50  # of a purchase
WEEKS, WAIT = 12, 2  # weeks of mailings, and the most that a purchase takes
USELESS = ["orders", "returns", "tenure", "basket", "visits", "opens", "rating"]  # as most of a table is
CONTEXT = ["age", "member", "distance", *USELESS]
# KNearest is left out, since it would take longer than all else.
RIVALS: list[tuple[str, dict[str, Any]]] = [
    *((name, {"alpha": alpha}) for name in ("LinUCB", "LinTS") for alpha in (3, 1, 0.3, 0.1)),
    *(("TreeBandit", {"min_samples_leaf": rows, "alpha": 0.1}) for rows in (300, 1000, 2000)),
]
CAMPAIGN, SINGLE, STOCK = "this campaign", "the best single arm", "MABWiser's best policy"


class Shop(NamedTuple):
    """Every policy meets the same customers, with the same luck."""

    customers: pd.DataFrame
    rates: np.ndarray  # (customer, arm): the chance of a purchase
    bought: np.ndarray  # (customer, arm)
    week: np.ndarray  # of each customer's mailing
    delay: np.ndarray  # of a purchase, in weeks

    def gains(self, arms: np.ndarray | int) -> np.ndarray:
        """Each customer's expected gain over sending nothing, after costs."""
        worth = VALUE * self.rates - COSTS.to_numpy()
        return worth[np.arange(len(worth)), arms] - worth[:, 0]


def run(args: argparse.Namespace) -> None:
    folder, output = args.out or Path(DEMO_FOLDER), sys.stderr if args.json else sys.stdout
    logging.getLogger("mabwiser_bart").setLevel(logging.WARNING)  # each week would say what it read
    opening = [
        f"The data are simulated. For {WEEKS} weeks, a shop sends each of {args.rounds:,} customers a "
        f"coupon, a letter or nothing. A coupon costs {COSTS['coupon']:.2f} and a letter "
        f"{COSTS['letter']:.2f}. A purchase is worth {VALUE}, and comes up to {WAIT} weeks late.",
        "Coupons work on the middle-aged and letters on members who live near, and both put others off. No "
        "policy is told that, and no straight line describes it.",
    ]
    print_sentences([*opening, ""], output)
    tables, statuses = zip(
        *(race(args.rounds, args.seed + rep, args.jobs) for rep in range(args.reps)), strict=True
    )
    means = pd.concat(tables).groupby(["policy", "choice"], sort=False, as_index=False).mean()
    best = means.loc[means.groupby("policy", sort=False)["earned"].idxmax()].round()
    print_sentences(
        ["What each earned over sending nothing, after costs, by the true purchase rates:"], output
    )
    print_table(best, args.json)
    closing = [
        f"The single arm, and MABWiser's policy among {len(RIVALS)}, were picked in hindsight. Only the "
        "campaign keeps a holdout, a tenth of the customers who get nothing. The last column leaves those "
        "customers out for every policy.",
        "",
        "With that holdout, the campaign measures its own gain:",
        *(f"  {line}" for line in statuses[0].earnings),
    ]
    print_sentences(closing, output)
    write_status(statuses[0], "the simulated shop", folder)


def race(n_customers: int, seed: int, n_jobs: int) -> tuple[pd.DataFrame, Status]:
    shop, played = simulated_shop(n_customers, seed), dict[tuple[str, str], Any]()
    with tempfile.TemporaryDirectory() as folder:
        campaign = play_campaign(shop, Path(folder) / "campaign", seed, n_jobs)
        ledger, status = campaign.log(), campaign.status()
    played[CAMPAIGN, "BARTForest.tuned()"] = COSTS.index.get_indexer(ledger["arm"])
    for name, settings in RIVALS:
        label = f"{name}({', '.join(f'{key}={value}' for key, value in settings.items())})"
        played[STOCK, label] = play_rival(
            shop, make_policy(name.lower(), range(len(COSTS)), seed, **settings)
        )
    played |= {(SINGLE, arm): at for at, arm in enumerate(COSTS.index)}
    gains = pd.DataFrame({label: shop.gains(arms) for label, arms in played.items()})
    totals = {"earned": gains.sum(), "outside_holdout": gains[ledger["held_out"] == 0].sum()}
    return pd.DataFrame(totals).rename_axis(["policy", "choice"]).reset_index(), status


def simulated_shop(n_customers: int, seed: int) -> Shop:
    rng = np.random.default_rng([seed, 1])
    age, member = rng.integers(18, 80, n_customers), rng.integers(2, size=n_customers)
    customers = pd.DataFrame({"age": age, "member": member, "distance": rng.random(n_customers)})
    customers[USELESS] = rng.random((n_customers, len(USELESS)))
    suits = np.column_stack([abs(age - 50) <= 10, member * (customers["distance"] < 0.5)])
    rates = 0.03 + age[:, None] / 2000 + np.column_stack([np.zeros(n_customers), 0.08 * suits - 0.01])
    week = np.arange(n_customers) * WEEKS // n_customers
    return Shop(customers, rates, rng.random((n_customers, 1)) < rates, week, WAIT * rng.random(n_customers))


def play_campaign(shop: Shop, place: Path, seed: int, n_jobs: int) -> Campaign:
    """Each Monday it decides, and by the next it is told only of the purchases that have come."""
    campaign = Campaign.start(
        place,
        COSTS.index.tolist(),
        context=CONTEXT,
        control="nothing",
        cost=COSTS.to_dict(),
        reward_value=VALUE,
        wait=f"{7 * WAIT}d",
        default_reward=0,
        seed=seed,
        n_jobs=n_jobs,
    )
    arms, ids = np.zeros(len(shop.week), int), np.empty(len(shop.week), object)
    mondays = pd.date_range(end=pd.Timestamp.now().normalize(), periods=WEEKS + WAIT, freq="W-MON")
    with progress_bar("campaign", len(mondays) - 1, "week", is_shown=sys.stderr.isatty()) as bar:
        for week in range(len(mondays) - 1):
            if (is_mailed := shop.week == week).any():
                decided = campaign.decide(shop.customers[is_mailed], at=mondays[week])
                arms[is_mailed] = COSTS.index.get_indexer(decided["arm"])
                ids[is_mailed] = decided["decision_id"]
            has_bought = shop.bought[np.arange(len(arms)), arms] & (shop.week + shop.delay // 1 == week)
            purchases = pd.DataFrame({"decision_id": ids[has_bought], "reward": 1})
            campaign.update(purchases, at=mondays[week + 1])
            bar.update()
    return campaign


def play_rival(shop: Shop, policy: Any) -> np.ndarray:
    """It learns a week's purchases when the campaign does, counts the same costs, and holds nobody out."""
    arms, contexts = np.zeros(len(shop.week), int), shop.customers.to_numpy(float)
    for week in range(WEEKS):
        if len(known := np.flatnonzero(shop.week == week - WAIT)):
            policy.partial_fit(arms[known], 1 * shop.bought[known, arms[known]], contexts[known])
        rows = np.flatnonzero(shop.week == week)
        scores = pd.DataFrame(policy.predict_expectations(contexts[rows]))
        arms[rows] = (VALUE * scores.to_numpy() - COSTS.to_numpy()).argmax(axis=1)
    return arms
