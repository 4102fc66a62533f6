"""Find the PyMC model in a library's own object."""

from typing import Any

import pymc as pm

from ..core._warnings import listed

MODEL = getattr(pm.model.core, "BaseModel", pm.Model)  # from PyMC 6.5, frozen ones too
USUAL = ("model", "pymc_model", "backend")  # looked at first, and even if they are properties
DEPTH = 3


def pymc_model(given: Any) -> pm.Model:
    """Return the model that is fewest attributes away from the object."""
    level, kind = {"model": given}, type(given).__name__
    for _ in range(DEPTH + 1):
        found = {path: value for path, value in level.items() if isinstance(value, MODEL)}
        found = {path: value for path, value in found.items() if path.endswith(".model")} or found
        if len({id(value) for value in found.values()}) > 1:
            raise ValueError(
                f"This {kind} holds several PyMC models: {listed(found)}. Pass the one that was "
                "sampled."
            )
        if found:
            return next(iter(found.values()))
        level = {
            f"{path}.{name}": inner
            for path, value in level.items()
            for name, inner in _attributes(value).items()
        }
    unbuilt = any(hasattr(given, name) for name in USUAL)
    raise (ValueError if unbuilt else TypeError)(
        f"model must be a PyMC or Bambi model, or an object that holds one; got {kind}, which "
        "holds none. If its model is not built yet, fit or build it first."
    )


def _attributes(value: Any) -> dict[str, Any]:
    if isinstance(value, type | type(pm)):  # classes and modules lead everywhere
        return {}
    own = dict(getattr(value, "__dict__", {}))
    return own | {name: getattr(value, name, None) for name in USUAL if hasattr(type(value), name)}
