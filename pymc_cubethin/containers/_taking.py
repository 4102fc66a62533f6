"""Take some rows from every group of a trace, as the one chain of a result."""

import numpy as np
import xarray as xr

from ..core._arrays import Array, segments
from ..core._warnings import listed
from ._columns import as_slice
from ._containers import SAMPLE_DIMS, Groups
from ._format import DRAW_COORDS, WEIGHT, follows_posterior
from ._readers import Reader
from ._trace import Trace


def kept_groups(
    trace: Trace, rows: Array, weights: Array, reader: Reader | None, notes: list[str]
) -> Groups:
    """Return the groups of a result that keeps these sorted rows (M,), with these weights (M,).

    The `reader` loads the kept draws. Without one, those that are on Dask stay there.
    """
    chain_and_draw = np.divmod(rows, trace.shape[1])
    provenance = [labels[chain_and_draw] for labels in trace.labels]
    draw_coords = dict(zip(DRAW_COORDS, [weights, *provenance], strict=True))
    posterior = trace.stored if reader is None else trace.posterior

    groups = {}
    incomplete = []
    for name, group in trace.groups.items():
        if name.startswith(("warmup", "_")):
            continue
        if name != "posterior" and not follows_posterior(name, group):
            groups[name] = group.copy(deep=True)
            continue
        located = posterior if name == "posterior" else trace.locate(group)
        if located is None:
            incomplete.append(name)
            continue
        taken = take_draws(located, rows)
        if reader is not None:
            taken = reader.load(taken)
        coords = {key: (SAMPLE_DIMS, value[None].copy()) for key, value in draw_coords.items()}
        groups[name] = taken.assign_coords(coords)

    if incomplete:
        notes.append(
            f"The groups {listed(incomplete)} do not have all the posterior's draws, and were left "
            "out. Compute them again from the result."
        )
    return groups


def take_draws(dataset: xr.Dataset, rows: Array) -> xr.Dataset:
    """Return sorted rows of a dataset in standard form as one chain, reading nothing else."""
    chains, draws = np.divmod(rows, dataset.sizes["draw"])
    selections = [{"chain": chain, "draw": as_slice(draws[at])} for chain, at in segments(chains)]
    sample_sizes = {dim: dataset.sizes[dim] for dim in SAMPLE_DIMS}

    def taken(variable: xr.Variable) -> xr.Variable:
        if not set(SAMPLE_DIMS) & set(variable.dims):
            return variable.copy()
        if not set(SAMPLE_DIMS) <= set(variable.dims):  # it has one value for each chain, say
            variable = variable.to_base_variable().set_dims(sample_sizes | dict(variable.sizes))
        joined = xr.Variable.concat([variable.isel(selection) for selection in selections], "draw")
        joined.attrs = dict(variable.attrs)
        joined.encoding = {}  # the chunks of the store do not suit the result
        return joined.set_dims({"chain": 1, **joined.sizes}).transpose(*SAMPLE_DIMS, ...)

    fixed_coords = dataset.drop_dims(SAMPLE_DIMS).coords.copy(deep=True)  # with their indexes
    moving_coords = {
        name: taken(coord.variable)
        for name, coord in dataset.coords.items()
        if name not in fixed_coords and name not in SAMPLE_DIMS
    }
    variables = {name: taken(array.variable) for name, array in dataset.data_vars.items()}
    result = xr.Dataset(variables, attrs=dict(dataset.attrs)).assign_coords(fixed_coords)
    return result.assign_coords(chain=[0], draw=np.arange(len(rows))).assign_coords(moving_coords)


def flat_draws(posterior: xr.Dataset, positions: Array) -> xr.Dataset:
    """Return the variables of a result at these flat positions, along a first dimension "draw"."""
    weights = posterior[WEIGHT]
    indices = np.unravel_index(positions, weights.shape)
    indexers = {dim: xr.Variable("draw", k) for dim, k in zip(weights.dims, indices, strict=True)}
    drawn = {
        name: array.variable.isel(indexers).transpose("draw", ...).compute()
        for name, array in posterior.data_vars.items()
        if set(weights.dims) <= set(array.dims)
    }
    return xr.Dataset(drawn)
