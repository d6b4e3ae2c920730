"""Checks that the parts of a restored bandit fit together."""

import numpy as np

from .. import checks
from ..bandit.bandit import Bandit
from ..bandit.inputs import checked_rewards
from ..bandit.learning.arms import NO_DONOR
from ..bandit.learning.history import NO_ID
from ..bandit.learning.learner import Learner
from ..bandit.rules.by_name import GREEDY, STRATEGIES
from ..bart.data.rows import MAX_FEATURES
from ..bart.posterior.validation import check_array, check_scale, require
from ..contexts.cells import KINDS
from ..contexts.schema import Schema


def _are_counts(*values: object, least: int = 0) -> bool:
    return all(type(value) is int and least <= value < 2**53 for value in values)


def _check_schema(schema: Schema) -> None:
    n_columns = len(schema.kinds)
    require(1 <= n_columns <= MAX_FEATURES and all(kind in KINDS for kind in schema.kinds), "column kinds")
    require(schema.names is None or len(set(schema.names)) == len(schema.names) == n_columns, "column names")
    require(len(schema.levels) == n_columns and _are_counts(schema.next_code), "categories")
    for column in (schema.user, schema.period):
        require(column is None or (_are_counts(column) and column < n_columns), "column of a factor")
    require(schema.latest_period is None or type(schema.latest_period) is float, "latest period")
    for levels in schema.levels:
        require(
            _are_counts(*levels.values()) and max(levels.values(), default=-1) < schema.next_code,
            "category codes",
        )


def _check_rows(learner: Learner) -> None:
    arms, rewards, contexts, weights, calls = learner.history.rows
    check_array(arms, "arms of rows", np.int32, (None,))
    check_array(learner.history.buffer.rewards, "rewards", np.float64, arms.shape)
    width = 0 if learner.schema is None else learner.n_features
    check_array(learner.history.buffer.contexts, "contexts", np.float64, (len(arms), width), finite=False)
    n_known = len(learner.status if learner.arm_features is None else learner.arm_features.values)
    require(((arms >= 0) & (arms < n_known)).all(), "arm of a row")
    require(not np.isinf(contexts).any() and (width or not len(arms)), "contexts")
    require(len(arms) <= min(learner.settings.window or learner.n_seen, learner.n_seen), "number of rows")
    checked_rewards(rewards)
    check_array(learner.history.buffer.weights, "weights", np.float64, arms.shape)
    require((weights > 0).all(), "weights")
    check_array(learner.history.buffer.calls, "calls", np.int64, arms.shape)
    require(_are_counts(learner.n_calls) and ((calls >= 0) & (calls < learner.n_calls)).all(), "calls")
    if (ids := learner.history.ids) is not None:
        named = np.sort(ids.values[ids.values != NO_ID])
        require(ids.stop >= len(arms) and (named[1:] != named[:-1]).all(), "ids")


def _check_factors(learner: Learner) -> None:
    """An arm's own model has none, and every other model has them all."""
    if (reward_model := learner.reward_model) is None:
        return
    own = reward_model.fit.own_models
    for model in reward_model.models:
        columns = [] if model in own else [factor.column for factor in learner.factors]
        require([levels.column for levels in model.levels] == columns, "factors of a model")


def check_bandit(bandit: Bandit) -> None:
    """Raise ValueError or TypeError unless the bandit is whole."""
    learner, stream, (strategy, strength) = bandit.learner, bandit.stream, bandit.strategy
    status, arm_list = learner.status, learner.arm_list
    checks.choice("strategy", strategy, STRATEGIES)
    checks.number("epsilon or alpha", strength, 0, 1 if strategy == GREEDY else np.inf, "[]")
    checks.whole_number("seed", learner.seed, 0)
    checks.whole_number("seed of the stream", stream.seed, 0)
    checks.whole_number("salt", learner.salt, 0, 2**63 - 1)
    require(type(learner.holdout_salt) is str and _are_counts(stream.n_rows), "randomness")
    flags = (
        bandit.background,
        learner.minimise,
        learner.has_contexts,
        learner.has_rows,
        learner.has_exact_cuts,
    )
    require(all(type(flag) is bool for flag in flags), "flags")
    require(bandit.tables is None or type(bandit.tables) is dict, "record of tables")
    require(learner.has_contexts or (learner.schema is not None and learner.n_features == 1), "contexts")
    require(learner.has_rows or not learner.history.n_rows, "number of rows")
    require(
        len({*arm_list.arms, *arm_list.removed}) == len(arm_list.arms) + len(arm_list.removed), "list of arms"
    )
    require(
        all((status[name] >= 0).all() for name in ("seen", "fitted", "unfitted", "successes")),
        "counts of arms",
    )
    require(all((abs(status[name]) < 1e30).all() for name in ("extra_weight", "learned")), "weights of arms")
    require(((status["donor"] >= NO_DONOR) & (status["donor"] < len(status))).all(), "donor of an arm")
    require(_are_counts(learner.n_seen, learner.n_refits, stream.n_used, *stream.turns.values()), "counters")
    require(
        _are_counts(stream.refit, least=-1) and (learner.due is None or type(learner.due) is int),
        "counters",
    )
    require(
        type(learner.started) is bool and (learner.reward_model is not None or not learner.started), "phase"
    )
    if learner.schema is not None:
        _check_schema(learner.schema)
        _check_factors(learner)
    if learner.arm_features is not None:
        _check_schema(learner.arm_features.schema)
        require(not np.isinf(learner.arm_features.values).any(), "features of arms")
    _check_rows(learner)
    if learner.optimism is not None:
        require(
            learner.reward_model is not None and learner.settings.feel_good is not None, "feel-good scores"
        )
        n_draws = learner.settings.n_chains * learner.settings.n_draws
        check_array(learner.optimism.scores, "feel-good scores", np.float64, (n_draws,))
        check_scale(*learner.optimism.scale)
