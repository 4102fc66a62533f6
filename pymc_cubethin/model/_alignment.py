"""Match stored variables to a model's, by dimension name and label."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable

from ..core._arrays import Array
from ..core._warnings import listed
from ..io._columns import Columns
from ..io._run import SAMPLE_DIMS

WAY_OUT = "Pass the model that was sampled, with the data it had then."


def free_variables(model: pm.Model, posterior: xr.Dataset) -> dict[str, Columns]:
    """Return the draws of each free variable, laid out as the model expects them."""
    if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        bambi = posterior.attrs.get("modeling_interface") == "bambi"
        raise ValueError(
            f"{listed(missing)} is in the model but not in idata.posterior, so the gradient "
            "cannot be evaluated. "
            + (
                "Pass the Bambi model itself, not its backend, or fit with omit_offsets=False."
                if bambi
                else "Sample again without var_names=..., or pass control_variates=... yourself."
            )
        )
    for rv in model.free_RVs:
        if not set(SAMPLE_DIMS) <= set(posterior[rv.name].dims):
            raise ValueError(f"{rv.name!r} in idata.posterior has no draws. {WAY_OUT}")
    return {rv.name: aligned(model, rv, posterior[rv.name]) for rv in model.free_RVs}


def aligned(model: pm.Model, variable: Variable, array: xr.DataArray) -> Columns:
    """Return a stored variable with its dimensions and elements in the model's order."""
    name = str(variable.name)
    stored = [dim for dim in array.dims if dim not in SAMPLE_DIMS]
    named = list(model.named_vars_to_dims.get(name) or [None] * variable.type.ndim)
    if len(stored) != len(named):
        raise ValueError(
            f"{name!r} has {len(named)} dimensions in the model but {len(stored)} in idata. "
            + WAY_OUT
        )
    others = iter(_in_automatic_order([dim for dim in stored if dim not in named]))
    dims = tuple(dim if dim in stored else next(others) for dim in named)

    positions = {}
    for dim, model_dim, static in zip(dims, named, variable.type.shape, strict=True):
        length = current_value(model.dim_lengths.get(model_dim)) if static is None else static
        if length is not None and length != array.sizes[dim]:
            raise ValueError(
                f"{name!r} has length {length} along {dim!r} in the model but "
                f"{array.sizes[dim]} in idata. {WAY_OUT}"
            )
        order = _label_positions(name, dim, array.get_index(dim), model.coords.get(model_dim))
        if (order != np.arange(len(order))).any():
            positions[dim] = order
    return Columns(name, array.isel(positions), dims)


def current_value(variable: Variable | None) -> Array | None:
    """Return the value of a constant or shared variable, and None for any other."""
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return variable.data if isinstance(variable, Constant) else None


def _in_automatic_order(dims: list[Hashable]) -> list[Hashable]:
    """Sort dimensions like `x_dim_1`, `x_dim_0` by their number; leave others as they are."""
    numbers = [re.search(r"_dim_(\d+)$", str(dim)) for dim in dims]
    keys = {dim: int(match[1]) for dim, match in zip(dims, numbers, strict=True) if match}
    return sorted(dims, key=keys.__getitem__) if len(keys) == len(dims) else dims


def _label_positions(name: str, dim: Hashable, stored: pd.Index, labels: object) -> Array:
    """Return where each of the model's labels stands among the stored ones."""
    count = pd.RangeIndex(len(stored))
    wanted = count if labels is None else pd.Index(labels)
    if stored.equals(wanted) or list(map(str, stored)) == list(map(str, wanted)):
        return np.arange(len(stored))
    if stored.is_unique:
        texts = pd.Index(list(map(str, stored))), pd.Index(list(map(str, wanted)))
        # Labels 0, 1, 2... are what a variable gets when it has none, and mean positions.
        for have, want in ((stored, wanted), texts, (stored, count)):
            if (
                have.is_unique
                and len(want) == len(have)
                and (at := have.get_indexer(want)).min() >= 0
            ):
                return at
    if wanted.equals(count):
        return np.arange(len(stored))
    raise ValueError(
        f"{name!r} has the labels {listed(wanted)} along {dim!r} in the model but "
        f"{listed(stored)} in idata. {WAY_OUT}"
    )
