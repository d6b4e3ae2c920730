"""Simulated trials of 400 people, who enrol over time and each get a message or none on 30 days."""

from functools import cache, partial

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from mabwiser_bart.ope import load_drinkless

N_PEOPLE, N_DAYS, ENROLMENT_DAYS, DAYS_PER_UPDATE = 400, 30, 40, 2
_DRINK_LESS = [
    "age",
    "AUDIT_score",
    "days_since_download",
    "before_8pm",
    "after_9pm_day_before",
    "habituation",
]


def steps(rng, person, day, spread):
    """A message helps the stressed at home, and otherwise annoys more as days go by."""
    n_rows, n_people = len(person), person.max() + 1
    table = pd.DataFrame(
        {
            "age": rng.uniform(-1, 1, n_people)[person],
            "day": day / N_DAYS - 0.5,
            "stress": rng.normal(size=n_rows),
            "at_home": rng.integers(2, size=n_rows) - 0.5,
        }
    )
    base = np.sin(2 * table["age"]) / 2 - table["day"] + spread * rng.normal(0, 0.7, n_people)[person]
    effect = 0.7 * ((table["stress"] > 0) & (table["at_home"] > 0)) - 0.15 - 0.2 * table["day"]
    effect += spread * rng.normal(0, 0.3, n_people)[person]
    means = np.column_stack([base - effect / 2, base + effect / 2])
    return table, means, means + rng.normal(size=(n_rows, 1))


@cache
def _drink_less():
    """The trial's rows by participant and day, with boosted trees' rate of opening the app under each arm."""
    trial = load_drinkless().sort_values(["ID", "days_since_download"], kind="stable")
    table = trial[_DRINK_LESS].astype(float).reset_index(drop=True)
    table, is_sent = (table - table.mean()) / table.std(), (trial["subversion"] != "Z").to_numpy()
    model = partial(HistGradientBoostingRegressor, loss="poisson", max_depth=3, max_iter=60, random_state=0)
    opened = trial["primary_outcome"].to_numpy(float)
    rates = [model().fit(table[rows], opened[rows]).predict(table) for rows in (~is_sent, is_sent)]
    return table, np.column_stack(rates)


def drink_less(rng, person, day, cost=0.08):
    """Real participants' days, with personal odds on top. A message costs about what it gains on average."""
    table, rates = _drink_less()
    n_people = person.max() + 1
    rows = rng.integers(len(table) // N_DAYS, size=n_people)[person] * N_DAYS + day
    personal = rng.normal(0, 0.8, (n_people, 1)) + rng.normal(0, 0.6, (n_people, 1)) * [0, 1]
    odds = rates[rows] * np.exp(personal[person])
    chances, costs = odds / (1 + odds), [0, cost]
    return (
        table.iloc[rows].reset_index(drop=True),
        chances - costs,
        (rng.random((len(rows), 1)) < chances) - np.array(costs),
    )


TRIALS = {
    "people differ": partial(steps, spread=1.0),
    "people are alike": partial(steps, spread=0.0),
    "built on Drink Less": drink_less,
}


def play_trial(name, make_policy, seed):
    """As many people again stay strangers, to test the intervals."""
    rng = np.random.default_rng([seed, 3])
    person, day = np.divmod(np.arange(2 * N_PEOPLE * N_DAYS), N_DAYS)
    table, means, rewards = TRIALS[name](rng, person, day)
    table["person"] = np.char.add("p", person.astype(str))
    turn = np.where(person < N_PEOPLE, (person * ENROLMENT_DAYS // N_PEOPLE + day) // DAYS_PER_UPDATE, -1)
    policy, regret = make_policy(seed), 0.0
    for rows in (np.flatnonzero(turn == each) for each in range(turn.max() + 1)):
        arms = np.array(policy.predict(table.iloc[rows]))
        regret += (means[rows].max(axis=1) - means[rows, arms]).sum()
        policy.partial_fit(arms, rewards[rows, arms], table.iloc[rows])
    record = {"regret": float(regret)}
    if hasattr(policy, "posterior"):  # a person's effect is its mean over their days
        draws = policy.posterior(table).draws
        effects = (draws[:, :, 1] - draws[:, :, 0]).reshape(len(draws), -1, N_DAYS).mean(axis=2)
        low, high = np.quantile(effects, [0.025, 0.975], axis=0)
        truth = (means[:, 1] - means[:, 0]).reshape(-1, N_DAYS).mean(axis=1)
        is_held = (low <= truth) & (truth <= high)
        record |= {"people held": is_held[:N_PEOPLE].mean(), "strangers held": is_held[N_PEOPLE:].mean()}
    return record
