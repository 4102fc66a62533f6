"""The stored result, format 1: and how to find the weights in it."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import listed
from ._containers import groups_of, required_groups
from ._trace import SAMPLE_DIMS

FORMAT = 1
WEIGHT = "cube_weight"
ORIGIN = ("source_chain", "source_draw")
MARKS = (WEIGHT, *ORIGIN)
APART = "cube_marks_apart"  # on each variable, if the marks are variables too: "equal" or "unequal"
VARIABLE_ATTRS = "cube_variables"  # JSON, for forms that keep no attributes on a variable
LAYOUT = "cube_layout"  # JSON, on each variable: what its error bars were made for
R2, CHECK = "_r2", "cube_check"  # of an emulated variable: a coordinate's suffix, and an attribute
CANCELLED = 1e-9  # weights whose sum is this share of their total size sum to zero


def follows_posterior(name: str, group: xr.Dataset) -> bool:
    """Tell whether a group holds one value for each posterior draw."""
    per_stage = name == "sample_stats" and "log_marginal_likelihood" in group  # SMC
    separate = "prior" in name.split("_") and name != "log_prior" or name.startswith("warmup")
    return "draw" in group.dims and "chain" in group.dims and not per_stage and not separate


def weighted_group(data: Any, name: str) -> xr.Dataset | None:
    """Return a group with the marks as its coordinates, or None if it is not weighted."""
    if isinstance(data, xr.DataTree) and (data.name == name or data.is_leaf):
        # A node stands for its own group, and its weights may be in the posterior beside it.
        name = str(data.name) if data.parent is not None else "posterior"
        data = data.parent if data.parent is not None else data.to_dataset()
    name = "posterior" if isinstance(data, xr.Dataset | xr.DataArray) else name
    if name not in (groups := groups_of(data) or {}):
        return None
    group, posterior = groups[name], groups.get("posterior", groups[name])
    _check_format(posterior)
    if name != "posterior" and WEIGHT not in group.variables:
        if not follows_posterior(name, group) or (marked := _marked(posterior)) is None:
            return None
        return group.assign_coords({WEIGHT: weights_for(group, marked, f"The group {name!r}")})
    return _marked(group)


def _marked(group: xr.Dataset) -> xr.Dataset | None:
    """Return the group with its marks as coordinates, however they were stored."""
    if VARIABLE_ATTRS in group.attrs:
        group = group.copy()
        for name, attrs in json.loads(group.attrs[VARIABLE_ATTRS]).items():
            if name in group.variables:
                group.variables[name].attrs = attrs | group.variables[name].attrs
    apart = {array.attrs.get(APART) for array in group.data_vars.values()} - {None}
    if WEIGHT in group.data_vars and _altered(group):
        if apart != {"equal"} or np.ptp(group[WEIGHT].values.astype(float)):
            raise ValueError(
                f"Here {WEIGHT!r} is a variable, as Bambi's group effects need, and arithmetic "
                "seems to have changed it with the others. Make it a coordinate first, as in "
                f"np.exp(posterior.set_coords({WEIGHT!r}))."
            )
        group = group.drop_vars(MARKS, errors="ignore")
    if WEIGHT in group.variables:
        return group.set_coords([key for key in MARKS if key in group.variables])

    # Marks that are variables stay behind when other variables are picked out.
    known = [group[key] for key in SAMPLE_DIMS if key in group.coords or key in group.dims]
    if apart and (sizes := {dim: n for array in known for dim, n in array.sizes.items()}):
        if apart == {"equal"}:
            return group.assign_coords({WEIGHT: xr.Variable((), 1.0).set_dims(sizes)})
        if "cube_weights" in group.attrs and "draw" in group.coords:
            weights = np.atleast_1d(group.attrs["cube_weights"])[group["draw"]]
            weights = xr.Variable(group["draw"].dims, weights)
            return group.assign_coords({WEIGHT: weights.set_dims(sizes)})
    if apart or "cube_weights" in group.attrs:
        raise ValueError(
            f"These draws are weighted, but their coordinate {WEIGHT!r} was dropped. Keep it: "
            "the copy in the attributes does not follow the draws through slicing."
        )
    return None


def has_group_effects(posterior: xr.Dataset) -> bool:
    """Tell whether these are draws of Bambi's, with effects whose coordinates it counts."""
    return any(str(dim).endswith("__factor_dim") for dim in posterior.dims)


def _altered(group: xr.Dataset) -> bool:
    """Tell whether a posterior's weights are neither those of whole results, nor some of them."""
    if "cube_weights" not in group.attrs and not has_group_effects(group):
        return False
    weights = group[WEIGHT]
    each = [dim for dim in draw_dims(weights) if dim != "chain"]
    totals = weights.sum(each).values
    whole = weights.dtype.kind == "f" and np.allclose(totals, 1, 0, CANCELLED)
    values = weights.values[weights.values != 0]
    return not whole and not np.isin(values, group.attrs.get("cube_weights", [])).any()


def lost_its_weights(data: Any) -> bool:
    """Tell whether these are variables of a result whose weights may have mattered."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return False
    arrays = data.values() if isinstance(data, xr.Dataset) else [data]
    layouts = (json.loads(array.attrs.get(LAYOUT, "{}")) for array in arrays)
    equal = [not layout.get("unequal") for layout in layouts if layout]
    return not all(equal) if equal else bool(set(MARKS) & set(data.coords))


def draw_dims(weights: xr.DataArray) -> list[Hashable]:
    """Return the dimensions of the weights that trace over draws. Others stack several results."""
    named = {dim for key in SAMPLE_DIMS if key in weights.coords for dim in weights[key].dims}
    named |= set(SAMPLE_DIMS)
    if "draw" not in weights.coords and "draw" not in weights.dims:  # it has been renamed
        named |= set(weights.dims[-1:])
    return [dim for dim in weights.dims if dim in named]


def single_result(data: Any, argument: str) -> xr.Dataset:
    """Return the posterior of one result of ours, and refuse a stack of them."""
    posterior = weighted_posterior(data, argument)
    marks = [posterior[key] for key in MARKS if key in posterior.variables]
    if stacked := {dim for mark in marks for dim in mark.dims} - set(draw_dims(marks[0])):
        raise ValueError(
            f"{argument} holds several results, joined along {listed(sorted(map(str, stacked)))}. "
            "Pick one with .isel(...)."
        )
    return posterior


def weighted_posterior(data: Any, argument: str) -> xr.Dataset:
    """Return the posterior of something that must be a result of ours."""
    required_groups(data, argument)
    posterior = weighted_group(data, "posterior")
    if posterior is None:
        raise ValueError(
            f"{argument} has no weights. Pass the result of thin_cube or reweight instead."
        )
    return posterior


def weights_for(values: xr.Dataset, posterior: xr.Dataset, what: str) -> xr.Variable:
    """Return the posterior's weights at the draws of `values`, matched by label."""
    weights = posterior[WEIGHT]
    weights = weights.squeeze(
        [d for d in weights.dims if weights.sizes[d] == 1 and d not in values.dims]
    )
    if not weights.dims or not set(weights.dims) <= set(values.dims):
        raise ValueError(
            f"{what} must have the dimensions {posterior[WEIGHT].dims}, got {tuple(values.dims)}."
        )
    for dim in weights.dims:
        known, asked = weights.get_index(dim), values.get_index(dim)
        if asked.equals(known) or (dim not in values.indexes and len(asked) == len(known)):
            continue
        labelled = dim in values.indexes and known.is_unique
        if not labelled or (positions := known.get_indexer(asked)).min() < 0:
            raise ValueError(
                f"{what} has draws that the weighted posterior does not (along {dim!r}). "
                "Compute it from the kept draws, and slice both alike."
            )
        weights = weights.isel({dim: positions})
    for key in set(ORIGIN) & set(values.coords) & set(weights.coords):
        if (values[key].variable != weights[key].variable).any():
            raise ValueError(f"{what} comes from other draws than these: its {key!r} differs.")
    return weights.variable


def normalised(weights: Array) -> Array:
    """Return the weights of a result, or of a slice of one, scaled to sum to 1 along each row."""
    total = weights.sum(-1, keepdims=True)
    if np.isnan(total).any():
        raise ValueError("Some weights are NaN. Join results of unequal size along 'draw'.")
    if not (total > CANCELLED * np.abs(weights).sum(-1, keepdims=True)).all():
        raise ValueError(
            f"The weights of these {weights.shape[-1]} draws sum to {total.min():.3g}, so they "
            "have no average. Select more draws, or thin with weights='positive'."
        )
    return weights / total


def _check_format(posterior: xr.Dataset) -> None:
    version = posterior.attrs.get("cube_format", FORMAT)
    if version > FORMAT:
        raise ValueError(
            f"This result is stored in format {version}, and this pymc_cubethin reads up to "
            f"format {FORMAT}. Upgrade pymc_cubethin."
        )
