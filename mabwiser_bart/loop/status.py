"""What `status` says of a model's file."""

from typing import NamedTuple

import pandas as pd

from mabwiser_bart.bandit.explaining.status import by_period_and_arm, needs_attention
from mabwiser_bart.contexts.periods import BY_FILE
from mabwiser_bart.loop.factors import factor_labels
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.phrases import count_of, joined


class Status(NamedTuple):
    headline: str
    attention: list[str]
    set_up: list[str]
    table: pd.DataFrame  # by period and arm
    reward: str


def status_of(model: TableModel) -> Status:
    learner, reward = model.learner, model.reward or "reward"
    table = by_period_and_arm(learner, model.calendar is not None, -1.0 if model.has_costs else 1.0)
    held = f"It holds {count_of(learner.history.n_rows, 'row')}"
    if not learner.has_rows:
        held = f"It was saved without its {count_of(learner.n_seen, 'row')}, so it decides but cannot learn,"
    arms = count_of(len(model.mab.arms), "arm")
    headline = f"{held} and has {arms}, aiming at a {'low' if model.has_costs else 'high'} {reward!r}."
    return Status(headline, needs_attention(learner), _set_up(model), table, reward)


def _set_up(model: TableModel) -> list[str]:
    learner, (user, period) = model.learner, factor_labels(model.learner)
    labels = learner.schema.labels if learner.schema and learner.has_contexts else []
    context = model.context or [str(label) for label in labels if label not in (user, period)]
    periods = "each file is one" if period == BY_FILE else repr(period)
    if period is None:
        periods = "none, so a slow week may be blamed on the arm that had it; fit again to get them"
    elif model.calendar:
        periods += " by day" if model.calendar.days == 1 else " by week"
    ids = "those that Python gave" if learner.history.ids else "none, so a late result cannot replace its row"
    lines = {
        "Arms": joined(map(repr, model.mab.arms), 20),
        "Context": joined(map(repr, context), 40) or "none",
        "Periods": periods,
        "People": None if user is None else repr(user),
        "Ids": joined(map(repr, model.id_columns.spellings)) if model.id_columns else ids,
        "Window": learner.settings.window and f"the latest {count_of(learner.settings.window, 'row')}",
        "Refreshes so far": f"{learner.n_refits:,}",
    }
    return [f"{name}: {text}." for name, text in lines.items() if text]
