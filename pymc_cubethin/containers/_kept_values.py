"""What the caller computed from the kept draws, in any form, as a Dataset with their weights."""

from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._warnings import listed
from ._containers import groups_of, only_group
from ._format import MARKS, WEIGHT, draw_dims, single_result, weights_for
from ._trace import SAMPLE_DIMS


def kept_values(thinned: Any, posterior: xr.Dataset, values: Any) -> tuple[Any, xr.Dataset]:
    """Return `values`, called if a function and as an array if unlabelled, and the Dataset."""
    values = _called(values, posterior)
    if isinstance(values, dict):
        values = xr.Dataset(
            {name: _labelled(name, v, posterior[WEIGHT]) for name, v in values.items()}
        )
    groups = groups_of(values)
    if groups is None:
        array = unmasked(values)
        single_result(thinned, "thinned")
        return array, _from_array(array, posterior[WEIGHT])
    dataset = only_group(groups, "values")
    dataset = dataset.set_coords([key for key in MARKS if key in dataset.variables])
    if not set(posterior[WEIGHT].dims) & set(dataset.dims):  # az.extract stacked one of them
        dataset, posterior = dataset.unstack(), posterior.unstack()
    return values, dataset.assign_coords({WEIGHT: weights_for(dataset, posterior, "values")})


def finished_runs(thinned: Any, kept: xr.Dataset, values: Any) -> tuple[xr.Dataset, Array]:
    """Return the values over one leading dimension, and the kept draw that each belongs to."""
    numbers = kept[WEIGHT].variable.copy(
        data=np.arange(kept[WEIGHT].size).reshape(kept[WEIGHT].shape)
    )
    numbered = kept.assign_coords({WEIGHT: numbers})  # so that they are matched as weights are
    given, dataset = kept_values(thinned, numbered, _called(values, kept))
    if isinstance(given, xr.DataArray) and given.name is None:
        dataset = dataset.rename({next(iter(dataset)): "values"})
    over = draw_dims(dataset[WEIGHT])
    positions, variables = dataset[WEIGHT].transpose(*over).values.ravel(), {}
    for name, array in dataset.items():
        if not set(over) <= set(array.dims) or array.dtype.kind not in "biuf" or not array.size:
            raise ValueError(f"{name!r} does not hold a number for each kept draw. Leave it out.")
        array = array.squeeze(
            [d for d in SAMPLE_DIMS if d in array.dims and d not in over], drop=True
        )
        array = array.transpose(*over, ...)
        data = array.values.reshape(len(positions), *array.shape[len(over) :])
        if len(failed := positions[~np.isfinite(data.reshape(len(data), -1)).all(1)]):
            raise ValueError(
                f"{name!r} is NaN or inf for the kept draws {listed(failed)}, as after a failed "
                "run. Run those again. If they fail by chance, and not for their parameters, drop "
                "them from both thinned and values."
            )
        attrs = {k: v for k, v in array.attrs.items() if not k.startswith("cube_")}
        variables[name] = xr.Variable(["draw", *array.dims[len(over) :]], data, attrs)
    if not variables:
        raise ValueError("values holds no variable. Pass what you computed from the kept draws.")
    coords = dataset.drop_dims(over).drop_vars([*SAMPLE_DIMS, *MARKS], errors="ignore").coords
    return xr.Dataset(variables, coords), positions


def _called(values: Any, posterior: xr.Dataset) -> Any:
    """Call a function on a copy, as it may work in place."""
    return values(posterior.copy(deep=True)) if callable(values) else values


def _labelled(name: Any, value: Any, weights: xr.DataArray) -> Any:
    """Give a plain array the weights' dimensions, and further ones named after it."""
    if isinstance(value, xr.DataArray | xr.Variable | tuple):
        return value
    array = _from_array(unmasked(value), weights)["values"].values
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
