"""Made-up experiments to tune on: small effects, rare events, long tails, and columns that do not matter.

They are of the same kind as real experiments, and none is fitted to one.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mabwiser_bart.compare.problem import simulated


def customers(n_columns, rng, n_rows):
    """Five columns that a problem may use, then others of every kind that none does."""

    def category(levels, chances=None):
        return rng.choice(levels, n_rows, p=chances)

    loyalty = rng.normal(size=n_rows)
    columns = {
        "age": np.round(18 + 62 * rng.beta(2, 3, n_rows)),
        "device": category(["phone", "desktop", "tablet"], [0.55, 0.35, 0.1]),
        "months_idle": np.ceil(24 * expit(rng.normal(-0.7 * loyalty))),
        "past_spend": np.round(rng.lognormal(4 + 0.6 * loyalty, 0.8), 2),
        "member": (rng.random(n_rows) < expit(loyalty - 0.5)).astype(float),
    }
    others = [
        lambda: category([f"region {number}" for number in range(12)]),
        lambda: np.where(rng.random(n_rows) < 0.15, np.nan, rng.normal(0.5 * loyalty)),
        lambda: (rng.random(n_rows) < 0.2).astype(float),
        lambda: rng.poisson(np.exp(0.5 + 0.4 * loyalty)).astype(float),
        lambda: rng.random(n_rows),
    ]
    extra = {f"other_{number}": others[number % len(others)]() for number in range(n_columns - len(columns))}
    return pd.DataFrame(columns | extra)


def scores(x):
    """Age, idleness and past spending, each with a mean near 0 and a standard deviation near 1."""
    return (x["age"] - 43) / 12, (x["months_idle"] - 12.5) / 6, np.log(x["past_spend"]) - 4


def rates(usual, of_customer, *of_arms):
    """Of shape (row, arm): the usual rate, shifted in log odds by the customer and by each arm."""
    return np.column_stack([expit(logit(usual) + of_customer + of_arm) for of_arm in of_arms])


def events(rng, chances):
    return chances, (rng.random(chances.shape) < chances).astype(float)


def revenue(rng, chances, mean_order, log_sd):
    """No purchase, or a log-normal order."""
    orders = mean_order * rng.lognormal(-(log_sd**2) / 2, log_sd, chances.shape)
    return chances * mean_order, (rng.random(chances.shape) < chances) * orders


def flat_clicks(rng, x):
    """Five banners at 1.0 to 1.7%. Nothing depends on the context."""
    return events(rng, np.tile([0.012, 0.010, 0.017, 0.014, 0.011], (len(x), 1)))


def predictable_visits(rng, x):
    """About 10% visit. The context predicts who does, and one arm is the best for all."""
    _, idle, spend = scores(x)
    return events(rng, rates(0.08, 0.3 * spend - 0.4 * idle + 0.4 * x["member"], 0, 0.25, 0.13))


def predictable_renewals(rng, x):
    """About 40% renew. The context predicts that strongly, and the arms differ by a point or three."""
    age, idle, _ = scores(x)
    customer = 0.6 * age - 0.7 * idle + 0.6 * (x["device"] == "desktop")
    return events(rng, rates(0.32, customer, 0.04, 0, 0.08, 0.15))


def segment_clicks(rng, x):
    """About 5% click, and each device has its own best arm."""
    phone, desktop, tablet = (x["device"] == name for name in ("phone", "desktop", "tablet"))
    return events(rng, rates(0.04, 0.3 * x["member"], 0.25 * phone, 0.3 * desktop, 0.05 + 0.35 * tablet))


def smooth_signups(rng, x):
    """About 25% sign up. The second arm's advantage grows smoothly with age, from below 0."""
    age, _, spend = scores(x)
    return events(rng, rates(0.24, 0.3 * spend, 0, 0.03 + 0.16 * age))


def niche_offer(rng, x):
    """About 20% accept one of six offers. One is the worst, except for older members, a sixth of all."""
    age, idle, _ = scores(x)
    niche = (age > 0.2) & (x["member"] == 1)
    return events(rng, rates(0.18, -0.5 * idle, 0, 0.16, 0.05, -0.1 + 0.7 * niche, 0.1, -0.05))


def rare_purchases(rng, x):
    """About 1.2% buy, with long-tailed orders of the same size in all arms. One arm is the best for all."""
    _, idle, spend = scores(x)
    mean_order = 60 * np.exp(0.25 * spend.to_numpy()[:, None])
    return revenue(rng, rates(0.009, -0.3 * idle, 0.45, 0, 0.2), mean_order, 1.0)


def mail_cost(rng, x):
    """No mail, a postcard for 0.4 or a catalogue for 1.2. Mail pays only for customers who bought lately."""
    _, idle, _ = scores(x)
    costs = np.array([0, 0.4, 1.2])
    expected, rewards = revenue(rng, rates(0.02, -0.6 * idle, 0, 0.3, 0.55), 70, 0.9)
    return expected - costs, rewards - costs


def large_orders(rng, x):
    """About 4% buy. The arm with the fewest buyers is the best, because one of its orders in 12 is large."""
    chances = rates(0.04, 0.3 * x["member"], 0.1, -0.15, 0)
    expected, rewards = revenue(rng, chances, 30, 0.6)
    share, times = 1 / 12, 13
    expected[:, 1] *= 1 + share * (times - 1)
    rewards[rng.random(len(x)) < share, 1] *= times
    return expected, rewards


def segment_gifts(rng, x):
    """About 3% give, in proportion to their past spending. Members prefer another letter than the rest."""
    _, idle, spend = scores(x)
    member = x["member"]
    chances = rates(0.024, -0.3 * idle, 0, 0.3 - 0.35 * member, 0.1, 0.45 * member - 0.05)
    return revenue(rng, chances, 35 * np.exp(0.4 * spend.to_numpy()[:, None]), 0.7)


def two_kinds(rng, n_rows):
    return pd.DataFrame({"kind": rng.choice(["new", "returning"], n_rows)})


def low_click_rates(rng, x):
    """New customers click 4% on arm 0 and 3% on arm 1, and returning customers the reverse."""
    is_new = (x["kind"] == "new").to_numpy()[:, None]
    return events(rng, np.where(is_new, [0.04, 0.03], [0.03, 0.04]))


SIMULATED = {
    name: partial(simulated, name, contexts, world)
    for name, contexts, world in [
        ("flat-clicks", partial(customers, 5), flat_clicks),
        ("predictable-visits", partial(customers, 10), predictable_visits),
        ("predictable-renewals", partial(customers, 20), predictable_renewals),
        ("segment-clicks", partial(customers, 8), segment_clicks),
        ("smooth-signups", partial(customers, 6), smooth_signups),
        ("niche-offer", partial(customers, 12), niche_offer),
        ("rare-purchases", partial(customers, 9), rare_purchases),
        ("mail-cost", partial(customers, 7), mail_cost),
        ("large-orders", partial(customers, 5), large_orders),
        ("segment-gifts", partial(customers, 16), segment_gifts),
        ("low-click-rates", two_kinds, low_click_rates),
    ]
}
WITHOUT_GAIN = ["flat-clicks", "predictable-visits", "predictable-renewals", "rare-purchases"]  # from context
