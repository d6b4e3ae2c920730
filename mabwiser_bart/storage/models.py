"""A fitted model, and the schema of its columns, as plain values and arrays."""

from typing import Any

from ..bart.data.binning import Binning
from ..bart.data.linear_terms import Terms
from ..bart.model.likelihood import Gaussian, Scale
from ..bart.posterior.fitted_model import NO_DRIFT, Model
from ..bart.posterior.level_draws import LevelDraws
from ..bart.posterior.prediction import Predictor
from ..bart.sampler.checkpoint import Checkpoint
from ..bart.sampler.recording import Draws
from ..contexts.cells import HashedLevels
from ..contexts.schema import Schema


def model_content(model: Model) -> dict[str, Any]:
    draws, binning, terms, n_own = model.predictor
    return {
        "draws": draws._asdict(),
        "binning": binning._asdict(),
        "terms": terms._asdict(),
        "n_own": n_own,
        "scale": list(model.likelihood.scale),
        "move_counts": model.move_counts,
        "checkpoints": [checkpoint._asdict() for checkpoint in model.checkpoints],
        "levels": [levels._asdict() for levels in model.levels],
        "drift": model.drift,
    }


def restored_model(content: dict[str, Any]) -> Model:
    predictor = Predictor(
        Draws(**content["draws"]), Binning(**content["binning"]), Terms(**content["terms"]), content["n_own"]
    )
    checkpoints = tuple(Checkpoint(**checkpoint) for checkpoint in content["checkpoints"])
    levels = tuple(LevelDraws(**saved) for saved in content.get("levels", ()))  # format 2 has none
    likelihood, drift = Gaussian(Scale(*content["scale"])), content.get("drift", NO_DRIFT)
    return Model(predictor, likelihood, content["move_counts"], checkpoints, None, levels, drift)


def schema_content(schema: Schema) -> dict[str, Any]:
    levels = [
        {level: code for level, code in column.items() if code < schema.next_code} for column in schema.levels
    ]
    return {
        "names": schema.names and list(schema.names),
        "kinds": list(schema.kinds),
        "levels": [list(column) for column in levels],
        "codes": [list(column.values()) for column in levels],
        "next_code": schema.next_code,
        "user": schema.user,
        "period": schema.period,
        "latest_period": schema.latest_period,
        "salt": schema.salt,
    }


def restored_schema(content: dict[str, Any]) -> Schema:
    columns = zip(content["levels"], content["codes"], strict=True)
    levels = tuple(dict(zip(*column, strict=True)) for column in columns)
    if (salt := content.get("salt")) is not None:
        levels = tuple(HashedLevels(column, salt) for column in levels)
    names = None if content["names"] is None else tuple(content["names"])
    return Schema(
        names,
        tuple(content["kinds"]),
        levels,
        content["next_code"],
        content.get("user"),
        content.get("period"),
        content.get("latest_period"),
        salt,
    )
