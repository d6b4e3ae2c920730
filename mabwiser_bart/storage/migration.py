"""Content of earlier format versions, brought to the current one."""

import json
from typing import Any

import numpy as np

from ..bandit.learning.history import Batch
from ..bandit.model.reward_model import UNBOUNDED, Bounds
from ..bandit.salts import refresh_salt, salt_of
from ..contexts.periods import COUNTS_ON, year_length

Content = dict[str, Any]


def _checkpoint_from_version_1(position: Content) -> Content:
    """One array held the groups' variances, then the common factor's, then the loadings'."""
    rest = dict(position)
    variance, scales = rest.pop("variance"), rest.pop("typical")
    own_scale, common_scale, loading_scale = scales.T
    unpacked = {
        "own_variance": variance[:, :-2],
        "common_variance": variance[:, -2],
        "loading_variance": variance[:, -1],
        "own_scale": own_scale,
        "common_scale": common_scale,
        "loading_scale": loading_scale,
        "effect_rule": np.zeros(0, np.uint32),
        "effect_threshold": np.zeros(0),
        "effect_deviation": np.zeros(0),
    }
    return rest | {name: np.ascontiguousarray(values) for name, values in unpacked.items()}


def model_from_version_1(model: Content) -> Content:
    checkpoints = [_checkpoint_from_version_1(position) for position in model["positions"]]
    return model | {"binning": model["grid"], "checkpoints": checkpoints}


def _reward_model_from_version_1(beliefs: Content) -> Content:
    joint = beliefs["joint"]
    return beliefs | {
        "joint": joint and joint | {"model": model_from_version_1(joint["model"])},
        "own": [model and model_from_version_1(model) for model in beliefs["own"]],
        "noise_rows": 0.0,
        "sizes": None,
    }


def bandit_from_version_1(content: Content) -> Content:
    status, beliefs, dealer = content["status"], content["beliefs"], content["dealer"]
    return content | {
        "version": 2,
        "rows": content["rows"] | {"weights": np.ones(len(content["rows"]["arms"]))},
        "status": status | {"is_thin": status["patience"] > 0},
        "reward_model": beliefs and _reward_model_from_version_1(beliefs),
        "stream": dealer
        | {"seed": content["seed"], "n_used": dealer["n_dealt"], "turns": {}},  # laps begin anew
        "background": False,
        "has_contexts": True,
        "has_rows": True,
        "arm_features": None,
    }


def _reward_model_from_version_2(saved: Content, n_arms: int) -> Content:
    """Each kind of model had its own layout, and its own kind of sizes."""
    sizes = saved["sizes"]
    hurdle: Content | None = None
    if "catalogue" in saved:
        fit = saved["catalogue"] | {"kind": "catalogue"}
        if sizes is not None:
            hurdle = {name: np.full(n_arms + 1, sizes[name]) for name in ("event_rate", "mean_size")}
            hurdle["sizes"] = sizes["fit"] | {"kind": "catalogue"}
    else:
        fit = {"kind": "forests", "joint": saved["joint"], "places": saved["places"], "own": saved["own"]}
        if sizes is not None:
            groups, own = sizes["groups"], [None] * n_arms
            hurdle = {name: sizes[name][np.append(groups, 0)] for name in ("event_rate", "mean_size")}
            joint = {"model": sizes["model"], "n_arms": len(sizes["event_rate"])}
            hurdle["sizes"] = {"kind": "forests", "joint": joint, "places": groups.tolist(), "own": own}
    return saved | {"fit": fit, "hurdle": hurdle and hurdle | {"point_mass": sizes["usual"]}}


def bandit_from_version_2(content: Content) -> Content:
    """Weights did not count towards the start, and only the record of tables told of costs.

    No rule of that version reads the successes, so they can wait for the next refresh.
    """
    status, rows, tables = content["status"], content["rows"], content.get("tables")
    saved, extra_weight = content["reward_model"], np.zeros(len(status["seen"]))
    is_counted = (rows["arms"] < len(extra_weight)) & (not content["started"])
    np.add.at(extra_weight, rows["arms"][is_counted], np.maximum(rows["weights"][is_counted] - 1, 0))
    learned = (status["seen"] - status["unfitted"]).astype(float)
    return content | {
        "version": 3,
        "status": status
        | {"extra_weight": extra_weight, "learned": learned, "successes": np.zeros(len(learned))},
        "reward_model": saved and _reward_model_from_version_2(saved, len(learned)),
        "ids": None,
        "minimise": bool(tables and tables.get("minimise")),
        "tables": tables,
    }


def _settings_from_version_3(tables: Content) -> Content:
    """What the commands remembered of the columns. Which files were learned, the rows themselves tell."""
    calendar, ids = tables.get("calendar") or {"days": 0, "order": None}, tables.get("ids") or {"columns": []}
    awaited = tables.get("awaited")
    return {name: tables[name] for name in ("reward", "weight", "context")} | {
        "arms": [],
        "awaited": dict(zip(map(str, awaited["keys"].tolist()), awaited["periods"].tolist(), strict=True))
        if awaited
        else {},
        "readings": dict(tables["readings"]),
        "arm_readings": dict(tables.get("arm_readings", [])),
        "calendar": [None, calendar["days"], calendar["order"]],
        "ids": {
            name: [spelling["digits"], spelling["order"] or (spelling["separator"] and "month first") or None]
            for name, spelling in ids["columns"]
        },
    }


def bandit_from_version_3(content: Content) -> Content:
    """Its rows count as one call. Its holdout was drawn from the seed alone, which is now its salt."""
    rows, schema, saved = content["rows"], content["schema"], content["reward_model"]
    batch = Batch(**rows, calls=np.zeros(len(rows["arms"]), np.int64))
    if schema and (period := schema.get("period")) is not None and len(batch.arms):
        latest = float(np.fmax.reduce(batch.contexts[:, period]))
        length = year_length(schema["names"][period] if schema["names"] else period)
        schema = schema | {"latest_period": latest if latest <= length else COUNTS_ON}
    if saved is not None:
        bounds = Bounds.of(batch.rewards, content["minimise"])
        saved = saved | {"spike": 0.0, "bounds": bounds if np.isfinite(bounds).all() else UNBOUNDED}
    stream = content["stream"]
    return content | {
        "version": 4,
        "rows": batch._asdict(),
        "n_calls": 1,
        "salt": refresh_salt(content["seed"], content["arms"], content["n_refits"], content["n_seen"], batch),
        "holdout_salt": str(content["seed"]),
        "has_exact_cuts": saved is not None,
        "schema": schema,
        "profile": None if content.get("profile") is None else content["profile"][:, :-1],
        "tables": content["tables"] and {"settings": json.dumps(_settings_from_version_3(content["tables"]))},
        "reward_model": saved,
        "stream": stream | {"seed": salt_of(stream["seed"], stream["rng"]), "n_rows": 0, "turns": {}},
    }


MIGRATIONS = {1: bandit_from_version_1, 2: bandit_from_version_2, 3: bandit_from_version_3}
