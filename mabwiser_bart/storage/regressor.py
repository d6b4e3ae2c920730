"""What a fitted regressor's pickle holds."""

from copy import deepcopy
from typing import Any

from ..bart.posterior.fitted_model import Model
from ..contexts.schema import Schema
from .migration import model_from_version_1
from .models import model_content, restored_model, restored_schema, schema_content
from .snapshot import VERSION, refuse_newer


def fit_content(schema: Schema, model: Model) -> dict[str, Any]:
    return {"version": VERSION, "schema": schema_content(schema), "model": model_content(model)}


def _from_version_1(attributes: dict[str, Any]) -> dict[str, Any]:
    """The first release pickled its objects, for which `old_pickles` has stand-ins."""
    model = attributes["_model"]
    plain = model.predictor | {
        "scale": list(model.scale.values()),
        "move_counts": model.move_counts,
        "positions": [],
    }
    return {
        "version": 2,
        "schema": schema_content(attributes["_schema"]),
        "model": model_from_version_1(plain),
    }


def restored_fit(content: dict[str, Any]) -> tuple[Schema, Model]:
    content = content if "version" in content else _from_version_1(content)
    refuse_newer(content["version"], "the pickle")
    # A copy, since joblib may hand over read-only arrays, for which the kernels would compile again.
    return restored_schema(content["schema"]), restored_model(deepcopy(content["model"]))
