"""The argument `values`: what the caller computed from the kept draws, in any of its forms.

It may be a plain array, a dict of arrays, an xarray object, or a function of the posterior that
returns one of those. Labelled values may cover only some of the kept draws, in any order.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._checks import is_real
from ..core._warnings import listed
from ._callbacks import call_on
from ._containers import SAMPLE_DIMS, groups_of, only_group
from ._format import DRAW_COORDS, PROVENANCE, WEIGHT, draw_dims
from ._weights import single_result, weights_for

UNNAMED = "values"  # the variable that a plain array becomes


class Runs(NamedTuple):
    """A simulator's output at n of the kept draws."""

    outputs: xr.Dataset  # each variable has "draw" first, of length n
    positions: Array  # (n,): which of the kept draws each run belongs to


def evaluated(values: Any, posterior: xr.Dataset) -> Any:
    """Return the values, or if they are a function, its result on the posterior."""
    return call_on(values, posterior) if callable(values) else values


def with_weights(values: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Return evaluated values as a Dataset, with the posterior's weights as a coordinate."""
    weights = posterior[WEIGHT]
    if isinstance(values, dict):
        values = xr.Dataset({name: _with_dims(name, v, weights) for name, v in values.items()})
    groups = groups_of(values)
    if groups is None:
        single_result(posterior, "thinned")  # a plain array cannot say which of several it follows
        array = _by_draw(values, weights)
        dims = ["draw", *(f"dim_{k}" for k in range(1, array.ndim))]
        return xr.Dataset({UNNAMED: (dims, array)}, {WEIGHT: ("draw", weights.values.ravel())})

    dataset = only_group(groups, "values")
    dataset = dataset.set_coords([name for name in DRAW_COORDS if name in dataset.variables])
    if not set(weights.dims) & set(dataset.dims):  # `az.extract` stacked one of the two
        dataset = dataset.unstack()
        posterior = posterior.unstack()
    return dataset.assign_coords({WEIGHT: weights_for(dataset, posterior, "values")})


def with_positions(values: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Do as `with_weights`, but with each draw's flat position in the posterior for its weight."""
    weights = posterior[WEIGHT].variable
    positions = weights.copy(data=np.arange(weights.size).reshape(weights.shape))
    return with_weights(values, posterior.assign_coords({WEIGHT: positions}))


def absent_draws(positions: Array, posterior: xr.Dataset) -> Array:
    """Return the flat positions of the draws that have weight, and no value at these positions.

    A draw that was kept twice needs a value only once.
    """
    absent = posterior[WEIGHT].values.ravel() != 0
    absent[positions] = False
    if absent.any() and set(PROVENANCE) <= set(posterior.coords):
        weights = posterior[WEIGHT]
        labels = [posterior[name].broadcast_like(weights).values.ravel() for name in PROVENANCE]
        sources = pd.MultiIndex.from_arrays(labels)
        absent &= ~sources.isin(sources[positions])
    return np.flatnonzero(absent)


def read_runs(values: Any, kept: xr.Dataset) -> Runs:
    """Return the values as finished runs of a simulator on the posterior `kept`."""
    values = evaluated(values, kept)
    dataset = with_positions(values, kept)
    if isinstance(values, xr.DataArray) and values.name is None:
        dataset = dataset.rename({next(iter(dataset)): UNNAMED})
    if not dataset.data_vars:
        raise ValueError("values holds no variable. Pass what you computed from the kept draws.")

    sample_dims = draw_dims(dataset[WEIGHT])
    positions = dataset[WEIGHT].transpose(*sample_dims).values.ravel()
    variables = {name: _by_run(array, sample_dims, positions) for name, array in dataset.items()}
    others = dataset.drop_dims(sample_dims).drop_vars([*SAMPLE_DIMS, *DRAW_COORDS], errors="ignore")
    return Runs(xr.Dataset(variables, others.coords), positions)


def _by_run(array: xr.DataArray, sample_dims: list[Hashable], positions: Array) -> xr.Variable:
    """Return one output with its sample dimensions flattened, if every run gave it a number."""
    refuse_complex(array)
    if not set(sample_dims) <= set(array.dims) or not is_real(array) or not array.size:
        raise ValueError(f"{array.name!r} does not hold a number for each kept draw. Leave it out.")
    unused = [dim for dim in SAMPLE_DIMS if dim in array.dims and dim not in sample_dims]
    array = array.squeeze(unused, drop=True).transpose(*sample_dims, ...)
    data = array.values.reshape(len(positions), *array.shape[len(sample_dims) :])

    # An element that is NaN in every run is masked, like land in an ocean model. No run failed.
    table = data.reshape(len(data), -1)
    masked = np.isnan(table).all(axis=0)
    failed = positions[~np.isfinite(table if masked.all() else table[:, ~masked]).all(axis=1)]
    if len(failed):
        raise ValueError(
            f"{array.name!r} is NaN or inf for the kept draws {listed(failed)}, as after a failed "
            "run. Run those again. If they fail by chance, and not for their parameters, drop "
            "them from both thinned and values."
        )
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("cube_")}
    return xr.Variable(["draw", *array.dims[len(sample_dims) :]], data, attrs)


def refuse_complex(array: xr.DataArray) -> None:
    """Raise for complex values, which have no order, and so no band."""
    if array.dtype.kind == "c":
        raise ValueError(
            f"{array.name!r} is complex. Pass real numbers: its parts, as "
            "{'real': values.real, 'imag': values.imag}, or its modulus, abs(values)."
        )


def _with_dims(name: Any, value: Any, weights: xr.DataArray) -> Any:
    """Give a plain array the weights' dimensions, and further ones named after it."""
    if isinstance(value, xr.DataArray | xr.Variable | tuple):
        return value
    array = _by_draw(value, weights)
    further = [f"{name}_dim_{k}" for k in range(array.ndim - 1)]
    return [*weights.dims, *further], array.reshape(*weights.shape, *array.shape[1:])


def _by_draw(value: Any, weights: xr.DataArray) -> Array:
    """Return a plain array as (M, ...). It may come in that shape, or as (1, M, ...)."""
    array = unmasked(value)
    for leading in (weights.shape, (weights.size,)):
        if array.shape[: len(leading)] == leading:
            return array.reshape(weights.size, *array.shape[len(leading) :])
    raise ValueError(
        f"values must have one entry for each of the {weights.size} kept draws, with a shape "
        f"that starts with {(weights.size,)} or {weights.shape}; got {array.shape}."
    )
