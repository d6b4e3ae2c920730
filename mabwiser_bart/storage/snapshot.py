"""A bandit as plain values and arrays: the content of its file, and of its pickle."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..bandit.bandit import Bandit
from ..bandit.deciding.randomness import RandomStream
from ..bandit.learning.arms import STATUS, ArmFeatures, ArmList, fresh_status
from ..bandit.learning.history import ID, Batch, History, IdLog, no_history
from ..bandit.learning.learner import Learner, Optimism
from ..bandit.row_checks import ColumnWatch
from ..bandit.rules.by_name import Strategy
from ..bandit.settings import FeelGood, stored_settings
from ..bart.data.binning import FEWEST_ROWS
from ..bart.model.likelihood import Scale
from ..bart.model.prior import Prior
from ..bart.posterior.validation import check_array, require
from ..contexts.cells import HashedLevels
from ..contexts.schema import Schema
from ..errors import InputError
from .consistency import check_bandit
from .migration import MIGRATIONS
from .models import restored_schema, schema_content
from .reward_models import Expected, restored_reward_model, reward_model_content

FORMAT, VERSION = "mabwiser-bart", 4
_PLAIN = (
    *("seed", "salt", "holdout_salt", "n_seen", "n_calls", "n_refits", "started", "due"),
    *("has_contexts", "has_rows", "minimise", "has_exact_cuts"),
)
_OF_STREAM = ("n_rows", "refit", "n_used")


def without_rows(learner: Learner) -> Learner:
    """The chains' checkpoints go too, since only learning needs them."""
    schema, reward_model = learner.schema, learner.reward_model
    return learner._replace(
        has_rows=False,
        history=no_history(learner.n_features if schema else 0),
        schema=_hashed(schema, learner) if schema and schema.salt is None else schema,
        reward_model=reward_model and reward_model.without_checkpoints(),
    )


def _hashed(schema: Schema, learner: Learner) -> Schema:
    """Even a hash would tell whoever guesses a rare category that someone has it, so those are left out.

    People keep their hashed ids, without which the file could not decide for them.
    """
    contexts, hashed = learner.history.rows.contexts, []
    people = np.arange(len(contexts), dtype=float)
    if schema.user is not None:
        people = np.where(np.isnan(contexts[:, schema.user]), -1 - people, contexts[:, schema.user])
    for column, levels in enumerate(schema.levels):
        if levels and column not in schema.optional and learner.has_rows:
            n_people = pd.Series(people).groupby(contexts[:, column]).nunique()
            common = set(n_people.index[n_people >= FEWEST_ROWS])
            levels = {level: code for level, code in levels.items() if code in common}
        hashed.append(HashedLevels.of(levels, learner.salt))
    return replace(schema, levels=tuple(hashed), salt=learner.salt)


def rough(profile: np.ndarray | None) -> np.ndarray | None:
    """Its quantiles to within 5%, since each is some row's value."""
    return None if profile is None else np.vstack([np.exp(np.log(profile[:-1]).round(1)), profile[-1]])


def snapshot(bandit: Bandit, with_rows: bool = True) -> dict[str, Any]:
    """Shares the bandit's arrays, which are never changed in place."""
    with bandit.writing, bandit.stream.lock:
        learner = bandit.learner if with_rows else without_rows(bandit.learner)
        stream, optimism = bandit.stream, learner.optimism
        features = learner.arm_features
        return {
            "format": FORMAT,
            "version": VERSION,
            "settings": asdict(learner.settings),
            "strategy": bandit.strategy._asdict(),
            "has_binarizer": bandit.binarizer is not None,
            "background": bandit.background,
            "arms": list(learner.arm_list.arms),
            "removed_arms": list(learner.arm_list.removed),
            "status": {name: learner.status[name].copy() for name in STATUS.names or ()},
            **{name: getattr(learner, name) for name in _PLAIN},
            "schema": learner.schema and schema_content(learner.schema),
            "arm_features": features
            and {"schema": schema_content(features.schema), "values": features.values},
            "rows": learner.history.rows._asdict(),
            "ids": learner.history.ids and learner.history.ids.values,
            "profile": None if learner.history.n_rows else rough(bandit.column_watch.known(bandit.learner)),
            "reward_model": learner.reward_model and reward_model_content(learner.reward_model),
            "optimism": optimism and {"scores": optimism.scores, "scale": list(optimism.scale)},
            "tables": bandit.tables,
            "stream": {name: getattr(stream, name) for name in ("seed", *_OF_STREAM)}
            | {"turns": dict(stream.turns)},
        }


def _learner(content: dict[str, Any]) -> Learner:
    given = dict(content["settings"])
    given["prior"] = Prior(**given["prior"])
    given["feel_good"] = None if given["feel_good"] is None else FeelGood(**given["feel_good"])
    settings, status, optimism = (
        stored_settings(given),
        fresh_status(len(content["arms"])),
        content["optimism"],
    )
    for name in STATUS.names or ():
        check_array(content["status"][name], "status of arms", STATUS[name], status.shape)
        status[name] = content["status"][name]
    features, values, saved = content["arm_features"], np.zeros((len(status), 0)), content["reward_model"]
    if features is not None:
        features = ArmFeatures(restored_schema(features["schema"]), values := features["values"])
        shape = len(status) + len(content["removed_arms"]), len(features.schema.kinds)
        check_array(values, "features of arms", np.float64, shape, finite=False)
    if (ids := content["ids"]) is not None:
        check_array(ids, "ids", ID, (None,))
    require(saved is None or content["schema"], "posterior without columns")
    width = len(content["schema"]["kinds"]) if content["schema"] else 0
    return Learner(
        settings=settings,
        arm_list=ArmList(tuple(content["arms"]), tuple(content["removed_arms"])),
        status=status,
        schema=None if content["schema"] is None else restored_schema(content["schema"]),
        history=History.of(Batch(**content["rows"]), None if ids is None else IdLog.of(ids)),
        reward_model=None
        if saved is None
        else restored_reward_model(saved, Expected(settings, values[: len(status)], width)),
        arm_features=features,
        optimism=None if optimism is None else Optimism(optimism["scores"], Scale(*optimism["scale"])),
        **{name: content[name] for name in _PLAIN},
    )


def refuse_newer(version: int, origin: str) -> None:
    if version > VERSION:
        raise InputError(
            f"{origin} has format version {version}, newer than this release reads ({VERSION}); "
            "upgrade mabwiser-bart"
        )


def restore(content: Any, origin: str) -> Bandit:
    """The bandit that `snapshot` described, after checking all of it."""
    if (
        not isinstance(content, dict)
        or content.get("format") != FORMAT
        or type(content.get("version")) is not int
    ):
        raise InputError(f"{origin} is not a saved bandit")
    refuse_newer(content["version"], origin)
    try:
        while content["version"] in MIGRATIONS:
            content = MIGRATIONS[content["version"]](content)
        require(content["version"] == VERSION and type(content["has_binarizer"]) is bool, "version")
        learner, saved = _learner(content), content["stream"]
        stream = RandomStream(saved["seed"])
        vars(stream).update({name: saved[name] for name in _OF_STREAM}, turns=dict(saved["turns"]))
        bandit = Bandit(learner, Strategy(**content["strategy"]), stream, content["background"])
        bandit.tables = content["tables"]
        if (profile := content.get("profile")) is not None:
            check_array(profile, "profile", np.float64, (4, learner.n_features), finite=False)
            bandit.column_watch = ColumnWatch(profile)
        check_bandit(bandit)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{origin} is damaged: {cause}") from error
    return bandit
