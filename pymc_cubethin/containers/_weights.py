"""Find the weights in a result, after whatever the caller has done with it.

It may have been sliced, stacked, saved, exported, or extended with predictions. The weights are the
coordinate `cube_weight`, which follows the draws through all of that.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core._sample_weights import SampleWeights
from ..core._warnings import listed
from ._bambi import recovered_weights, stated_weighting, without_altered_weights
from ._containers import groups_of, groups_with_posterior
from ._exports import with_variable_attrs
from ._format import (
    DRAW_COORDS,
    LAYOUT,
    PROVENANCE,
    SAMPLE_WEIGHTS,
    WEIGHT,
    WEIGHTS_COPY,
    check_format,
    draw_dims,
    follows_posterior,
)
from .tables._results import is_table_result, result_posterior

CANCELLED = 1e-9  # Σw counts as zero if it is at most this times Σ|w|


def weighted_group(data: Any, name: str) -> xr.Dataset | None:
    """Return a group with its weights as a coordinate, or None if it is not weighted."""
    if is_table_result(data):
        data = result_posterior(data)
    if isinstance(data, xr.DataTree) and (data.name == name or data.is_leaf):
        # Given one node of a tree, we look for its weights in the posterior beside it too.
        if data.parent is None:
            data = data.to_dataset()
        else:
            name = str(data.name)
            data = data.parent
    if isinstance(data, xr.Dataset | xr.DataArray):
        name = "posterior"
    groups = groups_of(data) or {}
    if name not in groups:
        return None
    group = groups[name]
    posterior = groups.get("posterior", group)
    check_format(posterior)
    if name == "posterior" or WEIGHT in group.variables:
        return _with_draw_coords(group)

    # PyMC copies no coordinate to the groups that it adds, such as predictions.
    weighted = _with_draw_coords(posterior) if follows_posterior(name, group) else None
    if weighted is None:
        return None
    return group.assign_coords({WEIGHT: weights_for(group, weighted, f"The group {name!r}")})


def weighted_posterior(data: Any, argument: str) -> xr.Dataset:
    """Return the posterior of an argument that must be a result of ours, or several stacked."""
    if not isinstance(data, pd.DataFrame):
        groups_with_posterior(data, argument)
    posterior = weighted_group(data, "posterior")
    if posterior is None:
        raise ValueError(
            f"{argument} has no weights. Pass the result of thin_cube or reweight instead."
        )
    return posterior


def single_result(data: Any, argument: str) -> xr.Dataset:
    """Return the posterior of an argument that must be one result of ours."""
    posterior = weighted_posterior(data, argument)
    coords = [posterior[name] for name in DRAW_COORDS if name in posterior.variables]
    stacked = {dim for coord in coords for dim in coord.dims} - set(draw_dims(posterior[WEIGHT]))
    if stacked:
        raise ValueError(
            f"{argument} holds several results, joined along {listed(sorted(map(str, stacked)))}. "
            "Pick one with .isel(...)."
        )
    return posterior


def recorded_worth(result: xr.Dataset) -> float:
    """Return how many random runs those behind a result of `emulate` are worth; else infinity."""
    account = account_of(result)
    return float(account.get("worth", account.get("runs", np.inf)))


def lost_its_weights(data: Any) -> bool:
    """Tell whether unweighted `data` is from a result whose weights may have mattered."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return False
    arrays = data.values() if isinstance(data, xr.Dataset) else [data]
    layouts = [json.loads(array.attrs[LAYOUT]) for array in arrays if LAYOUT in array.attrs]
    if layouts:
        return any(layout.get("unequal") for layout in layouts)
    return bool(set(DRAW_COORDS) & set(data.coords))


def weights_for(values: xr.Dataset, posterior: xr.Dataset, argument: str) -> xr.Variable:
    """Return the posterior's weights at the draws of `values`: by label, or else by position."""
    weights = posterior[WEIGHT]
    dropped = [dim for dim, size in weights.sizes.items() if size == 1 and dim not in values.dims]
    weights = weights.squeeze(dropped)
    if not weights.dims or not set(weights.dims) <= set(values.dims):
        raise ValueError(
            f"{argument} must have the dimensions {posterior[WEIGHT].dims}, got "
            f"{tuple(values.dims)}."
        )

    for dim in weights.dims:
        known = weights.get_index(dim)
        asked = values.get_index(dim)
        has_labels = dim in values.indexes
        if asked.equals(known) or (not has_labels and len(asked) == len(known)):
            continue
        if not has_labels or not known.is_unique or not asked.isin(known).all():
            raise ValueError(
                f"{argument} has draws that the weighted posterior does not (along {dim!r}). "
                "Compute it from the kept draws, and slice both alike."
            )
        weights = weights.isel({dim: known.get_indexer(asked)})

    for name in set(PROVENANCE) & set(values.coords) & set(weights.coords):
        if (values[name].variable != weights[name].variable).any():
            raise ValueError(f"{argument} comes from other draws than these: its {name!r} differs.")
    return weights.variable


def account_of(posterior: xr.Dataset) -> dict[str, Any]:
    """Return what a result records of how it was made. An older one records less, or nothing."""
    return dict(json.loads(posterior.attrs.get("cube_account", "{}")))


def sample_weights_of(posterior: xr.Dataset, size: int) -> SampleWeights | None:
    """Return the weights that the `size` draws behind a result came with, if any."""
    if SAMPLE_WEIGHTS not in posterior.attrs:
        return None
    values = np.atleast_1d(np.asarray(posterior.attrs[SAMPLE_WEIGHTS], dtype=float))
    if len(values) != size:
        raise ValueError(
            f"thinned came from {len(values)} weighted draws, and idata has {size}. Pass the very "
            "draws that were thinned."
        )
    return SampleWeights(values, account_of(posterior).get("time_series", True))


def normalised(weights: Array) -> Array:
    """Return the weights (..., n) of a result, or of a slice of one, scaled to sum to 1."""
    total = weights.sum(axis=-1, keepdims=True)
    if np.isnan(total).any():
        raise ValueError("Some weights are NaN. Join results of unequal size along 'draw'.")
    if not (total > CANCELLED * np.abs(weights).sum(axis=-1, keepdims=True)).all():
        raise ValueError(
            f"The weights of these {weights.shape[-1]} draws sum to {total.min():.3g}, so they "
            "have no average. Select more draws, or thin with weights='positive'."
        )
    return weights / total


def _with_draw_coords(group: xr.Dataset) -> xr.Dataset | None:
    """Return the group with its weights as a coordinate, however they were stored; or None."""
    group = with_variable_attrs(group)
    group = without_altered_weights(group)
    if WEIGHT in group.variables:
        return group.set_coords([name for name in DRAW_COORDS if name in group.variables])
    weights = recovered_weights(group)
    if weights is not None:
        return group.assign_coords({WEIGHT: weights})
    if stated_weighting(group) or WEIGHTS_COPY in group.attrs:
        raise ValueError(
            f"These draws are weighted, but their coordinate {WEIGHT!r} was dropped. Keep it: "
            "the copy in the attributes does not follow the draws through slicing."
        )
    return None
