"""A bandit as plain values and arrays: the content of its file, and of its pickle."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..bandit.bandit import Bandit
from ..bandit.beliefs import Beliefs, Joint
from ..bandit.choice import Strategy
from ..bandit.dealer import Dealer
from ..bandit.feel_good import Optimism
from ..bandit.history import Batch, History
from ..bandit.knowledge import Knowledge
from ..bandit.roster import STATUS, Roster, fresh_status
from ..bandit.settings import BARTForest, FeelGood
from ..bart.draws import Draws
from ..bart.grid import Grid
from ..bart.model import Model
from ..bart.position import Position
from ..bart.predict import Predictor
from ..bart.prior import Prior
from ..bart.scale import Scale
from ..bart.terms import Terms
from ..bart.validity import check_array, require
from ..contexts.schema import Schema
from .consistency import check_bandit

FORMAT, VERSION = "mabwiser-bart", 1
_COUNTERS = ("seed", "n_seen", "n_refits", "started", "due")


def _model_content(model: Model) -> dict[str, Any]:
    draws, grid, terms, n_own = model.predictor
    return {
        "draws": draws._asdict(),
        "grid": grid._asdict(),
        "terms": terms._asdict(),
        "n_own": n_own,
        "scale": list(model.scale),
        "move_counts": model.move_counts,
        "positions": [position._asdict() for position in model.positions],
    }


def _model(content: dict[str, Any]) -> Model:
    predictor = Predictor(
        Draws(**content["draws"]), Grid(**content["grid"]), Terms(**content["terms"]), content["n_own"]
    )
    positions = tuple(Position(**position) for position in content["positions"])
    return Model(predictor, Scale(*content["scale"]), content["move_counts"], positions)


def _beliefs_content(beliefs: Beliefs) -> dict[str, Any]:
    joint = beliefs.joint
    return {
        "joint": joint and {"model": _model_content(joint.model), "n_arms": joint.n_arms},
        "places": list(beliefs.places),
        "own": [model and _model_content(model) for model in beliefs.own],
        "scale": list(beliefs.scale),
        "noise": beliefs.noise,
    }


def _beliefs(content: dict[str, Any], settings: BARTForest) -> Beliefs:
    joint = content["joint"]
    return Beliefs(
        None if joint is None else Joint(_model(joint["model"]), settings.encoding, joint["n_arms"]),
        tuple(content["places"]),
        tuple(None if model is None else _model(model) for model in content["own"]),
        settings.n_chains * settings.n_draws,
        Scale(*content["scale"]),
        content["noise"],
    )


def _schema_content(schema: Schema) -> dict[str, Any]:
    levels = [
        {level: code for level, code in column.items() if code < schema.next_code} for column in schema.levels
    ]
    return {
        "names": schema.names and list(schema.names),
        "kinds": list(schema.kinds),
        "levels": [list(column) for column in levels],
        "codes": [list(column.values()) for column in levels],
        "next_code": schema.next_code,
    }


def _schema(content: dict[str, Any]) -> Schema:
    columns = zip(content["levels"], content["codes"], strict=True)
    levels = tuple(dict(zip(*column, strict=True)) for column in columns)
    names = None if content["names"] is None else tuple(content["names"])
    return Schema(names, tuple(content["kinds"]), levels, content["next_code"])


def snapshot(bandit: Bandit) -> dict[str, Any]:
    """Shares the bandit's arrays, which are never changed in place."""
    with bandit.writing, bandit.dealer.lock:
        knowledge, dealer, optimism = bandit.knowledge, bandit.dealer, bandit.knowledge.optimism
        return {
            "format": FORMAT,
            "version": VERSION,
            "settings": asdict(knowledge.settings),
            "strategy": bandit.strategy._asdict(),
            "has_binarizer": bandit.binarizer is not None,
            "arms": list(knowledge.roster.arms),
            "removed_arms": list(knowledge.roster.removed),
            "status": {name: knowledge.status[name].copy() for name in STATUS.names or ()},
            **{name: getattr(knowledge, name) for name in _COUNTERS},
            "schema": knowledge.schema and _schema_content(knowledge.schema),
            "rows": knowledge.history.rows._asdict(),
            "beliefs": knowledge.beliefs and _beliefs_content(knowledge.beliefs),
            "optimism": optimism and {"scores": optimism.scores, "scale": list(optimism.scale)},
            "dealer": {
                "rng": dealer.rng.bit_generator.state,
                "turns": dict(dealer.turns),
                "refit": dealer.refit,
                "n_dealt": dealer.n_dealt,
            },
        }


def _knowledge(content: dict[str, Any]) -> Knowledge:
    given = dict(content["settings"])
    given["prior"] = Prior(**given["prior"])
    given["feel_good"] = None if given["feel_good"] is None else FeelGood(**given["feel_good"])
    settings, status, optimism = BARTForest(**given), fresh_status(len(content["arms"])), content["optimism"]
    for name in STATUS.names or ():
        check_array(content["status"][name], "status of arms", np.int64, status.shape)
        status[name] = content["status"][name]
    return Knowledge(
        settings=settings,
        roster=Roster(tuple(content["arms"]), tuple(content["removed_arms"])),
        status=status,
        schema=None if content["schema"] is None else _schema(content["schema"]),
        history=History.of(Batch(**content["rows"])),
        beliefs=None if content["beliefs"] is None else _beliefs(content["beliefs"], settings),
        optimism=None if optimism is None else Optimism(optimism["scores"], Scale(*optimism["scale"])),
        **{name: content[name] for name in _COUNTERS},
    )


def restore(content: Any, origin: str) -> Bandit:
    """The bandit that `snapshot` described, after checking all of it."""
    if (
        not isinstance(content, dict)
        or content.get("format") != FORMAT
        or type(content.get("version")) is not int
    ):
        raise ValueError(f"{origin} is not a saved bandit")
    if content["version"] > VERSION:
        raise ValueError(
            f"{origin} has format version {content['version']}, newer than this release reads ({VERSION}); "
            "upgrade mabwiser-bart"
        )
    try:
        require(content["version"] == VERSION and type(content["has_binarizer"]) is bool, "version")
        knowledge, dealt = _knowledge(content), content["dealer"]
        dealer = Dealer(knowledge.seed)
        dealer.rng.bit_generator.state = dealt["rng"]
        dealer.turns, dealer.refit, dealer.n_dealt = dict(dealt["turns"]), dealt["refit"], dealt["n_dealt"]
        bandit = Bandit(knowledge, Strategy(**content["strategy"]), dealer)
        check_bandit(bandit)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{origin} is damaged: {cause}") from error
    return bandit
