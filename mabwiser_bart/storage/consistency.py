"""Checks that the parts of a restored bandit fit together."""

import numpy as np

from .. import checks
from ..bandit.bandit import Bandit
from ..bandit.beliefs import OUTSIDE, Beliefs
from ..bandit.choice import GREEDY, STRATEGIES
from ..bandit.encodings import design_of, n_model_features
from ..bandit.inputs import checked_rewards
from ..bandit.knowledge import Knowledge
from ..bandit.limits import MAX_ARMS
from ..bandit.roster import NO_DONOR
from ..bart.model import Model
from ..bart.problem import MAX_FEATURES, Design
from ..bart.validity import check_array, check_model, check_scale, require
from ..contexts.cells import KINDS
from ..contexts.schema import Schema


def _are_counts(*values: object, least: int = 0) -> bool:
    return all(type(value) is int and least <= value < 2**53 for value in values)


def _check_schema(schema: Schema) -> None:
    n_columns = len(schema.kinds)
    require(1 <= n_columns <= MAX_FEATURES and all(kind in KINDS for kind in schema.kinds), "column kinds")
    require(schema.names is None or len(set(schema.names)) == len(schema.names) == n_columns, "column names")
    require(len(schema.levels) == n_columns and _are_counts(schema.next_code), "categories")
    for levels in schema.levels:
        require(
            _are_counts(*levels.values()) and max(levels.values(), default=-1) < schema.next_code,
            "category codes",
        )


def _check_rows(knowledge: Knowledge) -> None:
    arms, rewards, contexts = knowledge.history.rows
    check_array(arms, "arms of rows", np.int32, (None,))
    check_array(knowledge.history.buffer.rewards, "rewards", np.float64, arms.shape)
    width = 0 if knowledge.schema is None else knowledge.n_features
    check_array(knowledge.history.buffer.contexts, "contexts", np.float64, (len(arms), width), finite=False)
    require(((arms >= 0) & (arms < len(knowledge.status))).all(), "arm of a row")
    require(not np.isinf(contexts).any() and (width or not len(arms)), "contexts")
    require(
        len(arms) <= min(knowledge.settings.window or knowledge.n_seen, knowledge.n_seen), "number of rows"
    )
    checked_rewards(rewards)


def _check_model(model: Model, design: Design, n_features: int, knowledge: Knowledge) -> None:
    settings = knowledge.settings
    check_model(model, n_features, design.n_groups, settings.n_chains * settings.n_draws)
    if model.positions:
        sizes = len(model.positions), model.predictor.n_own, len(model.positions[0].shared_values)
        require(sizes == (settings.n_chains, design.n_own, design.n_shared), "size of the chains")


def _check_beliefs(beliefs: Beliefs, knowledge: Knowledge) -> None:
    settings, joint, n_features = knowledge.settings, beliefs.joint, knowledge.n_features
    require(knowledge.schema is not None, "posterior without columns")
    require(len(beliefs.places) == len(beliefs.own) == len(knowledge.status), "number of models")
    check_scale(*beliefs.scale)
    checks.number("noise", beliefs.noise, 0)
    n_joint = (
        0 if joint is None else checks.whole_number("arms of the joint model", joint.n_arms, 1, MAX_ARMS)
    )
    if joint is not None:
        require(settings.encoding != "separate", "joint model")
        width = n_model_features(settings.encoding, n_features, n_joint)
        _check_model(joint.model, design_of(settings, n_joint), width, knowledge)
    for place, own in zip(beliefs.places, beliefs.own, strict=True):
        require(
            _are_counts(place, least=0 if own is None else OUTSIDE) and place < n_joint, "place of an arm"
        )
        if own is not None:
            _check_model(own, Design(settings.prior, settings.n_trees), n_features, knowledge)


def check_bandit(bandit: Bandit) -> None:
    """Raise ValueError or TypeError unless the bandit is whole."""
    knowledge, dealer, (strategy, strength) = bandit.knowledge, bandit.dealer, bandit.strategy
    status, roster = knowledge.status, knowledge.roster
    checks.choice("strategy", strategy, STRATEGIES)
    checks.number("epsilon or alpha", strength, 0, 1 if strategy == GREEDY else np.inf, "[]")
    checks.whole_number("seed", knowledge.seed, 0)
    require(len({*roster.arms, *roster.removed}) == len(roster.arms) + len(roster.removed), "list of arms")
    require(
        all((status[name] >= 0).all() for name in ("seen", "fitted", "unfitted", "patience")),
        "counts of arms",
    )
    require(((status["donor"] >= NO_DONOR) & (status["donor"] < len(status))).all(), "donor of an arm")
    require(
        _are_counts(knowledge.n_seen, knowledge.n_refits, dealer.n_dealt, *dealer.turns.values()), "counters"
    )
    require(
        _are_counts(dealer.refit, least=-1) and (knowledge.due is None or type(knowledge.due) is int),
        "counters",
    )
    require(
        type(knowledge.started) is bool and (knowledge.beliefs is not None or not knowledge.started), "phase"
    )
    if knowledge.schema is not None:
        _check_schema(knowledge.schema)
    _check_rows(knowledge)
    if knowledge.beliefs is not None:
        _check_beliefs(knowledge.beliefs, knowledge)
    if knowledge.optimism is not None:
        require(
            knowledge.beliefs is not None and knowledge.settings.feel_good is not None, "feel-good scores"
        )
        n_draws = knowledge.settings.n_chains * knowledge.settings.n_draws
        check_array(knowledge.optimism.scores, "feel-good scores", np.float64, (n_draws,))
        check_scale(*knowledge.optimism.scale)
