"""What the caller computed from the kept draws, in any form, as a Dataset with their weights."""

from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ._containers import groups_of
from ._format import MARKS, WEIGHT, single_result, weights_for


def kept_values(thinned: Any, posterior: xr.Dataset, values: Any) -> tuple[Any, xr.Dataset]:
    """Return `values`, called if a function and as an array if unlabelled, and the Dataset."""
    if callable(values):
        values = values(posterior.copy(deep=True))  # the function may work in place
    if isinstance(values, dict):
        values = xr.Dataset(
            {name: _labelled(name, v, posterior[WEIGHT]) for name, v in values.items()}
        )
    groups = groups_of(values)
    if groups is None:
        masked = np.ma.is_masked(values)
        array = np.ma.filled(values * 1.0, np.nan) if masked else np.asarray(values)
        single_result(thinned, "thinned")
        return array, _from_array(array, posterior[WEIGHT])
    if list(groups) != ["posterior"]:
        raise TypeError(f"values has the groups {list(groups)}. Pass one of them.")
    dataset = groups["posterior"]
    dataset = dataset.set_coords([key for key in MARKS if key in dataset.variables])
    if not set(posterior[WEIGHT].dims) & set(dataset.dims):  # az.extract stacked one of them
        dataset, posterior = dataset.unstack(), posterior.unstack()
    return values, dataset.assign_coords({WEIGHT: weights_for(dataset, posterior, "values")})


def _labelled(name: Any, value: Any, weights: xr.DataArray) -> Any:
    """Give a plain array the weights' dimensions, and further ones named after it."""
    if isinstance(value, xr.DataArray | xr.Variable | tuple):
        return value
    array = np.ma.filled(value * 1.0, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    array = _from_array(array, weights)["values"].values
    further = [f"{name}_dim_{k}" for k in range(array.ndim - 1)]
    return [*weights.dims, *further], array.reshape(*weights.shape, *array.shape[1:])


def _from_array(array: Array, weights: xr.DataArray) -> xr.Dataset:
    leading = weights.shape if array.shape[: weights.ndim] == weights.shape else (weights.size,)
    if array.shape[: len(leading)] != leading:
        raise ValueError(
            f"values must have one entry for each of the {weights.size} kept draws, with a shape "
            f"that starts with {(weights.size,)} or {weights.shape}; got {array.shape}."
        )
    array = array.reshape(weights.size, *array.shape[len(leading) :])
    dims = ["draw", *(f"dim_{k}" for k in range(1, array.ndim))]
    return xr.Dataset({"values": (dims, array)}, {WEIGHT: ("draw", weights.values.ravel())})
