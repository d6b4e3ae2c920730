"""Checks that the parts of a restored bandit fit together."""

import numpy as np

from .. import checks
from ..bandit.bandit import Bandit
from ..bandit.deciding.request import GREEDY, STRATEGIES
from ..bandit.inputs import checked_rewards
from ..bandit.learning.arm_models import OUTSIDE, ArmModels
from ..bandit.learning.arms import NO_DONOR
from ..bandit.learning.encodings import SEPARATE, check_fit
from ..bandit.learning.history import NO_ID
from ..bandit.learning.learner import Learner
from ..bandit.learning.reward_model import RewardModel
from ..bandit.learning.sizes import Sizes, size_design
from ..bandit.limits import MAX_ARMS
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
    for levels in schema.levels:
        require(
            _are_counts(*levels.values()) and max(levels.values(), default=-1) < schema.next_code,
            "category codes",
        )


def _check_rows(learner: Learner) -> None:
    arms, rewards, contexts, weights = learner.history.rows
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
    if (ids := learner.history.ids) is not None:
        named = np.sort(ids.values[ids.values != NO_ID])
        require(ids.stop >= len(arms) and (named[1:] != named[:-1]).all(), "ids")


def _check_sizes(sizes: Sizes, learner: Learner) -> None:
    check_array(sizes.event_rate, "rates of events", np.float64, (None,))
    n_groups, arms = len(sizes.event_rate), learner.status.shape
    check_array(sizes.mean_size, "mean sizes", np.float64, (n_groups,))
    check_array(sizes.usual, "usual rewards", np.float64, arms)
    check_array(sizes.groups, "groups of sizes", np.int64, arms)
    require(n_groups and ((sizes.groups >= 0) & (sizes.groups < n_groups)).all(), "groups of sizes")
    require(((sizes.event_rate >= 0) & (sizes.event_rate <= 1)).all(), "rates of events")
    check_fit(sizes.model, size_design(learner.settings, n_groups), learner.n_features, learner.settings)


def _check_reward_model(reward_model: RewardModel, learner: Learner) -> None:
    require(learner.schema is not None, "posterior without columns")
    check_scale(*reward_model.pooled.scale)
    checks.number("noise", reward_model.pooled.noise, 0)
    checks.number("noise rows", reward_model.pooled.noise_rows, 0, ends="[)")
    if isinstance(reward_model, ArmModels):  # a catalogue is checked as it is restored
        _check_arm_models(reward_model, learner)


def _check_arm_models(reward_model: ArmModels, learner: Learner) -> None:
    settings, joint, n_features = learner.settings, reward_model.joint, learner.n_features
    require(len(reward_model.places) == len(reward_model.own) == len(learner.status), "number of models")
    require(learner.arm_features is None, "kind of model")
    if reward_model.sizes is not None:
        _check_sizes(reward_model.sizes, learner)
    n_joint = (
        0 if joint is None else checks.whole_number("arms of the joint model", joint.n_arms, 1, MAX_ARMS)
    )
    if joint is not None:
        joint.encoding.check_loaded(joint.model, settings, n_features, n_joint)
    if joint is not None and (pooling := joint.gap_pooling) is not None:
        check_array(pooling.shares, "shares of arms", np.float64, (n_joint,))
        check_array(pooling.average_gaps, "average gaps", np.float64, (n_joint,))
        require(((pooling.shares >= 0) & (pooling.shares <= 1)).all(), "shares of arms")
        require(type(pooling.kept) is float and 0 <= pooling.kept <= 1, "pooling of gaps")
    for place, own in zip(reward_model.places, reward_model.own, strict=True):
        require(
            _are_counts(place, least=0 if own is None else OUTSIDE) and place < n_joint, "place of an arm"
        )
        if own is not None:
            SEPARATE.check_loaded(own, settings, n_features, 1)


def check_bandit(bandit: Bandit) -> None:
    """Raise ValueError or TypeError unless the bandit is whole."""
    learner, stream, (strategy, strength) = bandit.learner, bandit.stream, bandit.strategy
    status, arm_list = learner.status, learner.arm_list
    checks.choice("strategy", strategy, STRATEGIES)
    checks.number("epsilon or alpha", strength, 0, 1 if strategy == GREEDY else np.inf, "[]")
    checks.whole_number("seed", learner.seed, 0)
    checks.whole_number("seed of the stream", stream.seed, 0)
    flags = bandit.background, bandit.minimise, learner.has_contexts, learner.has_rows
    require(all(type(flag) is bool for flag in flags), "flags")
    require(bandit.tables is None or type(bandit.tables) is dict, "record of tables")
    require(learner.has_contexts or (learner.schema is not None and learner.n_features == 1), "contexts")
    require(learner.has_rows or not learner.history.n_rows, "number of rows")
    require(
        len({*arm_list.arms, *arm_list.removed}) == len(arm_list.arms) + len(arm_list.removed), "list of arms"
    )
    require(
        all((status[name] >= 0).all() for name in ("seen", "fitted", "unfitted")),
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
    if learner.arm_features is not None:
        _check_schema(learner.arm_features.schema)
        require(not np.isinf(learner.arm_features.values).any(), "features of arms")
    _check_rows(learner)
    if learner.reward_model is not None:
        _check_reward_model(learner.reward_model, learner)
    if learner.optimism is not None:
        require(
            learner.reward_model is not None and learner.settings.feel_good is not None, "feel-good scores"
        )
        n_draws = learner.settings.n_chains * learner.settings.n_draws
        check_array(learner.optimism.scores, "feel-good scores", np.float64, (n_draws,))
        check_scale(*learner.optimism.scale)
