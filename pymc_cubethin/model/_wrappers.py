"""Find the PyMC model in the object that the caller passed.

Bambi and other libraries keep a PyMC model somewhere among the attributes of their model objects.
A breadth-first search finds it, so nothing here has to know any of those libraries.
"""

from types import ModuleType
from typing import Any

import pymc as pm

from .._upstream import model_base_class
from ..core._warnings import listed

MODEL_CLASS = model_base_class(pm.Model)
# These attributes are read even if they are properties. Other properties might run costly code.
USUAL_ATTRIBUTES = ("model", "pymc_model", "backend")
MOST_DEPTH = 3  # one more than Bambi's `.backend.model` needs; each level multiplies the search


def pymc_model(holder: Any) -> pm.Model:
    """Return the PyMC model that is fewest attributes away from an object, or is the object."""
    class_name = type(holder).__name__
    level = {"model": holder}  # the objects at one depth, each under the path that leads to it
    for _ in range(MOST_DEPTH + 1):
        models = {path: value for path, value in level.items() if isinstance(value, MODEL_CLASS)}
        if models:
            return _only_model(models, class_name)
        level = _next_level(level)

    may_be_unbuilt = any(hasattr(holder, name) for name in USUAL_ATTRIBUTES)
    error_class = ValueError if may_be_unbuilt else TypeError
    raise error_class(
        f"model must be a PyMC or Bambi model, or an object that holds one; got {class_name}, "
        "which holds none. If its model is not built yet, fit or build it first."
    )


def _only_model(models: dict[str, pm.Model], class_name: str) -> pm.Model:
    """Return the model that these paths lead to. An attribute called `model` beats the others."""
    called_model = {path: model for path, model in models.items() if path.endswith(".model")}
    candidates = called_model or models
    first, *others = candidates.values()
    if any(other is not first for other in others):
        raise ValueError(
            f"This {class_name} holds several PyMC models: {listed(candidates)}. Pass the one "
            "that was sampled."
        )
    return first


def _next_level(level: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of all these objects, each under its path."""
    deeper = {}
    for path, value in level.items():
        if isinstance(value, type | ModuleType):  # classes and modules lead to unrelated models
            continue
        attributes = dict(getattr(value, "__dict__", {}))
        for name in USUAL_ATTRIBUTES:
            if hasattr(type(value), name):
                attributes[name] = getattr(value, name, None)
        for name, attribute in attributes.items():
            deeper[f"{path}.{name}"] = attribute
    return deeper
