"""Write a result: the caller's kind of container, with only some rows of every group of draws."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import listed
from ..core.weights._error_bars import Estimates
from ..core.weights._weighted_chains import WeightedChains
from ._columns import as_slice
from ._format import APART, FORMAT, MARKS, ORIGIN, WEIGHT, follows_posterior, has_group_effects
from ._readers import Reader
from ._trace import SAMPLE_DIMS, Trace


def kept_groups(
    trace: Trace, reader: Reader | None, rows: Array, weights: Array, notes: list[str]
) -> dict[str, xr.Dataset]:
    """Return the groups of a result. Without a `reader` to load them, those on Dask stay there."""
    at = np.divmod(rows, trace.shape[1])
    marks = {WEIGHT: weights} | {k: v[at] for k, v in zip(ORIGIN, trace.labels, strict=True)}
    groups, unmatched = {}, []
    for name, group in trace.groups.items():
        if name.startswith(("warmup", "_")):
            continue
        if name != "posterior" and not follows_posterior(name, group):
            groups[name] = group.copy(deep=True)
            continue
        posterior = trace.posterior if reader else trace.stored
        matched = posterior if name == "posterior" else trace.locate(group)
        if matched is None:
            unmatched.append(name)
            continue
        taken = take_rows(matched, rows)
        coords = {key: (SAMPLE_DIMS, value[None].copy()) for key, value in marks.items()}
        groups[name] = (reader.load(taken) if reader else taken).assign_coords(coords)
    if unmatched:
        notes.append(
            f"The groups {listed(unmatched)} do not have all the posterior's draws, and were left "
            "out. Compute them again from the result."
        )
    return groups


def record(
    posterior: xr.Dataset,
    weighted: WeightedChains,
    estimates: Estimates,
    settings: Mapping[str, Any],
    unused: Mapping[str, str],
    remarks: list[str],
) -> None:
    """Say in the posterior's attributes how it was made. `unused` variables had nothing to fit."""
    used, left_out = weighted.account
    helped = {name for names in used.values() for name in names}
    account = {
        "used": used,
        "left_out": {name: why for name, why in unused.items() if name not in helped} | left_out,
        "doubted": estimates.doubted,
        "remarks": remarks + [estimates.fault] * bool(estimates.fault),
    }
    recorded = {
        "format": FORMAT,
        "weights": posterior[WEIGHT].values[0].copy(),
        "omega": weighted.omega,
        "control_variates": weighted.description,
        "n_control_variates": len(weighted.columns),
        "burn_in": weighted.burn_in,
        "source_draws": len(weighted.weights),
        "source_ess": estimates.source_ess,
        "account": json.dumps(account),
        **settings,
    }
    posterior.attrs.update({f"cube_{key}": value for key, value in recorded.items()})


def suited_to_bambi(posterior: xr.Dataset) -> xr.Dataset:
    """Make the marks variables if Bambi would mind them: it counts a group effect's coordinates."""
    if not has_group_effects(posterior) or len(posterior.data_vars) < 2:
        return posterior
    for name in posterior.data_vars:
        posterior.variables[name].attrs[APART] = (
            "unequal" if np.ptp(posterior[WEIGHT].values) else "equal"
        )
    return posterior.reset_coords(MARKS)


def take_rows(dataset: xr.Dataset, rows: Array) -> xr.Dataset:
    """Return sorted rows of the flattened chains as one chain, reading nothing else."""
    chains, draws = np.divmod(rows, dataset.sizes["draw"])
    used, starts = np.unique(chains, return_index=True)
    places = [
        {"chain": chain, "draw": as_slice(part)}
        for chain, part in zip(used, np.split(draws, starts[1:]), strict=True)
    ]

    def taken(variable: xr.Variable) -> xr.Variable:
        if not set(SAMPLE_DIMS) & set(variable.dims):
            return variable.copy()
        sizes = {dim: dataset.sizes[dim] for dim in SAMPLE_DIMS} | dict(variable.sizes)
        if len(sizes) > variable.ndim:
            variable = variable.to_base_variable().set_dims(sizes)
        joined = xr.Variable.concat([variable.isel(place) for place in places], "draw")
        joined.attrs, joined.encoding = dict(variable.attrs), {}
        return joined.set_dims({"chain": 1, **joined.sizes}).transpose(*SAMPLE_DIMS, ...)

    fixed = dataset.drop_dims(SAMPLE_DIMS).coords.copy(deep=True)  # with their indexes
    moving = set(dataset.coords) - set(fixed) - set(SAMPLE_DIMS)
    result = xr.Dataset(
        {name: taken(array.variable) for name, array in dataset.data_vars.items()},
        attrs=dict(dataset.attrs),
    )
    result = result.assign_coords(fixed).assign_coords(chain=[0], draw=np.arange(len(rows)))
    return result.assign_coords(
        {name: taken(v.variable) for name, v in dataset.coords.items() if name in moving}
    )
