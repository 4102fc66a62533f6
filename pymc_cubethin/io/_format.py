"""The stored result, format 1: and how to find the weights in it."""

from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ._containers import groups_of, required_groups

FORMAT = 1
WEIGHT = "cube_weight"
ORIGIN = ("source_chain", "source_draw")
CANCELLED = 1e-9  # weights whose sum is this share of their total size sum to zero


def follows_posterior(name: str, group: xr.Dataset) -> bool:
    """Tell whether a group holds one value for each posterior draw."""
    per_stage = name == "sample_stats" and "log_marginal_likelihood" in group  # SMC
    separate = "prior" in name.split("_") and name != "log_prior" or name.startswith("warmup")
    return "draw" in group.dims and "chain" in group.dims and not per_stage and not separate


def weighted_group(data: Any, name: str) -> xr.Dataset | None:
    """Return a group with the weights as its coordinate, or None if it is not weighted."""
    groups = groups_of(data) or {}
    if name not in groups:
        name = "posterior" if isinstance(data, xr.Dataset | xr.DataArray) else name
        if name not in groups:
            return None
    group, posterior = groups[name], groups.get("posterior", groups[name])
    _check_format(posterior)
    if WEIGHT in group.variables:
        return group.set_coords([key for key in (WEIGHT, *ORIGIN) if key in group.variables])
    if name != "posterior" and not follows_posterior(name, group):
        return None
    if WEIGHT in posterior.variables:
        return group.assign_coords({WEIGHT: weights_for(group, posterior, f"The group {name!r}")})
    if "cube_weights" in posterior.attrs:
        raise ValueError(
            f"These draws are weighted, but their coordinate {WEIGHT!r} was dropped. Keep it: "
            "the copy in the attributes does not follow the draws through slicing."
        )
    return None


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
    """Return the weights of a result, or of a slice of one, scaled to sum to 1."""
    total = weights.sum()
    if np.isnan(total):
        raise ValueError("Some weights are NaN. Join results of unequal size along 'draw'.")
    if not total > CANCELLED * np.abs(weights).sum():
        raise ValueError(
            f"The weights of these {weights.size} draws sum to {total:.3g}, so they have no "
            "average. Select more draws, or thin with weights='positive'."
        )
    return weights / total


def _check_format(posterior: xr.Dataset) -> None:
    version = posterior.attrs.get("cube_format", FORMAT)
    if version > FORMAT:
        raise ValueError(
            f"This result is stored in format {version}, and this pymc_cubethin reads up to "
            f"format {FORMAT}. Upgrade pymc_cubethin."
        )
