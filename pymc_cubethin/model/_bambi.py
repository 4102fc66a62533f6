"""Undo what Bambi does to a posterior after sampling it. Bambi itself is not imported."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ._alignment import aligned
from ._structure import free_parents


def is_bambi(model: Any) -> bool:
    return any(cls.__module__.split(".")[0] == "bambi" for cls in type(model).__mro__)


def as_sampled(bambi_model: Any, posterior: xr.Dataset) -> tuple[pm.Model, xr.Dataset]:
    """Return the PyMC model inside a Bambi model, and the posterior of its free variables."""
    backend = getattr(bambi_model, "backend", None)
    if backend is None:
        raise ValueError("The Bambi model is not built. Call its fit() or build() first.")
    model, restored = backend.model, {}

    # Group effects are stored as offset * sigma, without the offset.
    for rv in model.free_RVs:
        effect = rv.name.removesuffix("_offset")
        if rv.name not in posterior and effect in posterior:
            sigmas = [parent.name for parent in free_parents(model, [model[effect]]) - {rv}]
            if len(sigmas) == 1 and sigmas[0] in posterior:
                restored[rv.name] = posterior[effect] / posterior[sigmas[0]]

    # The intercept is sampled with centred predictors, and stored for the original ones.
    for part in backend.distributional_components.values():
        component = part.component
        if not (bambi_model.center_predictors and component.intercept_term):
            continue
        intercept, *slopes = (
            term.alias or term.name
            for term in (component.intercept_term, *component.common_terms.values())
        )
        if not slopes or not {intercept, *slopes} <= set(posterior):
            continue
        centres, value = np.mean(part.design_matrix_without_intercept, 0), posterior[intercept]
        for name in slopes:
            slope = aligned(model, model[name], posterior[name]).array
            dims = [dim for dim in slope.dims if dim not in value.dims]
            shape = [slope.sizes[dim] for dim in dims]
            own, centres = np.split(centres, [int(np.prod(shape))])
            shift = (slope * xr.Variable(dims, own.reshape(shape))).sum(dims, skipna=False)
            value = value + shift
        restored[intercept] = value
    return model, posterior.assign(restored)
