"""Arrays that the caller gives for every draw, matched to the posterior's draws."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._checks import is_real
from ._columns import Columns
from ._trace import Trace


def per_draw(trace: Trace, argument: str, values: Any) -> Columns:
    """Return an array or DataArray over the posterior's draws, and any further dimensions.

    `argument` is what to call it in an error.
    """
    posterior = trace.groups["posterior"]
    sample_dims = trace.given_sample_dims
    if not isinstance(values, xr.DataArray):
        values = _with_dims(argument, values, {dim: posterior.sizes[dim] for dim in sample_dims})
    elif not set(sample_dims) <= set(values.dims):
        raise ValueError(
            f"{argument} must have the dimensions {tuple(sample_dims)}, got {values.dims}."
        )
    values = match_labels(argument, values, posterior, sample_dims)

    # Its further dimensions may have the names of the posterior's, and other lengths.
    renamed = {dim: f"cube_{dim}" for dim in values.dims if dim not in sample_dims}
    unlabelled = xr.DataArray(values.variable).rename(renamed)
    return Columns.whole(argument, trace.conform(unlabelled, posterior.coords), renamed.values())


def _with_dims(argument: str, values: Any, sample_sizes: dict[Hashable, int]) -> xr.DataArray:
    """Name the dimensions of a plain array whose leading ones have these sizes."""
    array = unmasked(None if isinstance(values, Mapping) else values)
    leading_shape = tuple(sample_sizes.values())
    if array.shape[: len(leading_shape)] != leading_shape:
        raise ValueError(
            f"{argument} must be a name or an array whose shape starts with {tuple(sample_sizes)} "
            f"= {leading_shape}; got {type(values).__name__} {array.shape}."
        )
    further = [f"cube_dim_{k}" for k in range(array.ndim - len(leading_shape))]
    return xr.DataArray(array, dims=[*sample_sizes, *further])


def match_labels(
    argument: str, array: xr.DataArray, like: xr.DataArray | xr.Dataset, dims: list[Any]
) -> xr.DataArray:
    """Return the array in the order of `like` along these dimensions.

    They are matched by label where both have labels, and otherwise by position.
    """
    if not is_real(array):
        raise TypeError(f"{argument} must hold real numbers, got dtype {array.dtype}.")
    positions: dict[Hashable, Array] = {}
    for dim in dims:
        wanted = like.get_index(dim)
        index = array.get_index(dim)
        if dim in array.indexes and dim in like.indexes and not index.equals(wanted):
            if not index.is_unique or not wanted.isin(index).all():
                raise ValueError(f"{argument} lacks some of the posterior's labels along {dim!r}.")
            positions[dim] = index.get_indexer(wanted)
        elif len(index) != len(wanted):
            raise ValueError(
                f"{argument} has {len(index)} entries along {dim!r}; the posterior has "
                f"{len(wanted)}."
            )
    return array.isel(positions)
