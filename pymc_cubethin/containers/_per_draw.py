"""Values that the caller gives for every draw: own control variates, and quantities to match."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array, unmasked
from ..core._warnings import listed
from ._columns import Columns, width
from ._containers import groups_of, only_group
from ._format import follows_posterior
from ._readers import present_rows, reader_for
from ._trace import SAMPLE_DIMS, Trace


def quantities(trace: Trace, given: Any) -> list[Columns]:
    """Return the columns of `quantities=`, in any of its forms, and check that they are finite."""
    parts = [] if given is None else _quantities(trace, "quantities", given)
    if given is not None and not width(parts):
        raise ValueError("quantities holds no number for each draw. Pass some, or None.")
    for part in parts:
        reader = reader_for(trace, part.width)
        finite = np.concatenate(list(reader.map(_is_finite, reader.read([part]))))
        if not finite.all() and not finite[present_rows(trace)].all():
            raise ValueError(f"{part.name} holds NaN or inf. Mend those values, or leave it out.")
    return parts


def _quantities(trace: Trace, what: str, given: Any) -> list[Columns]:
    if isinstance(given, str):
        return _named(trace, given)
    if isinstance(given, xr.DataTree):
        given = only_group(groups_of(given) or {}, what)
    if isinstance(given, Mapping):
        names = sorted(given, key=str)
        return [part for k in names for part in _quantities(trace, f"{what}[{k!r}]", given[k])]
    if callable(given):
        return _quantities(trace, what, given(trace.groups["posterior"].copy(deep=True)))
    if isinstance(given, list | tuple) and any(
        isinstance(item, str | Mapping | xr.DataArray)
        or callable(item)
        or np.shape(item)[:2] == trace.shape
        for item in given
    ):
        return [p for k, item in enumerate(given) for p in _quantities(trace, f"{what}[{k}]", item)]
    return [per_draw(trace, what, given)]


def _named(trace: Trace, name: str) -> list[Columns]:
    """Return a whole group of draws, or the variable of that name in the first that has one."""
    groups = {k: v for k, v in trace.groups.items() if k != "posterior" and follows_posterior(k, v)}
    groups = {"posterior": trace.groups["posterior"]} | groups
    if name in groups:
        drawn = {
            k: v for k, v in groups[name].items() if "draw" in v.dims and v.dtype.kind in "biuf"
        }
        return _quantities(trace, f"quantities={name!r}", drawn)
    for group in groups.values():
        if name in group.data_vars:
            return [per_draw(trace, f"quantities={name!r}", group[name])]
    raise ValueError(
        f"quantities={name!r} names neither a variable nor a group with a value for each draw. "
        f"The groups are {listed(groups)}, and the posterior has {listed(trace.names)}."
    )


def _is_finite(values: Array) -> Array:
    return np.isfinite(values).all(1)


def per_draw(trace: Trace, what: str, values: Any) -> Columns:
    """Return an array or DataArray that is given over the posterior's chain and draw."""
    given = trace.groups["posterior"]
    first = given[trace.names[0]]
    dims: list[Hashable] = [dim for dim in SAMPLE_DIMS if dim in first.dims]
    dims = dims or list(given["draw"].dims)  # stacked by az.extract
    sizes = tuple(given.sizes[dim] for dim in dims)
    if not isinstance(values, xr.DataArray):
        array = unmasked(None if isinstance(values, Mapping) else values)
        if array.shape[: len(dims)] != sizes:
            raise ValueError(
                f"{what} must be a name or an array whose shape starts with {tuple(dims)} = "
                f"{sizes}; got {type(values).__name__} {array.shape}."
            )
        further = [f"cube_dim_{k}" for k in range(array.ndim - len(dims))]
        values = xr.DataArray(array, dims=[*dims, *further])
    elif not set(dims) <= set(values.dims):
        raise ValueError(f"{what} must have the dimensions {tuple(dims)}, got {values.dims}.")
    values = matched(what, values, given, dims)
    private = {dim: f"cube_{dim}" for dim in values.dims if dim not in dims}  # may clash with ours
    conformed = trace.conform(xr.DataArray(values.variable).rename(private), given.coords)
    return Columns.whole(what, conformed, private.values())


def matched(
    what: str, array: xr.DataArray, like: xr.DataArray | xr.Dataset, dims: list[Any]
) -> xr.DataArray:
    """Return the array with these dimensions matched to the posterior's, by label if it has any."""
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, got dtype {array.dtype}.")
    positions: dict[Hashable, Any] = {}
    for dim in dims:
        wanted, index = like.get_index(dim), array.get_index(dim)
        if dim in array.indexes and dim in like.indexes and not index.equals(wanted):
            positions[dim] = index.get_indexer(wanted) if index.is_unique else np.array([-1])
            if positions[dim].min() < 0:
                raise ValueError(f"{what} lacks some of the posterior's labels along {dim!r}.")
        elif len(index) != len(wanted):
            raise ValueError(
                f"{what} has {len(index)} entries along {dim!r}; the posterior has {len(wanted)}."
            )
    return array.isel(positions)
