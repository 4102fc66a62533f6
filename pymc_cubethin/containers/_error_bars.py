"""What the source chains say about each element, kept in the attributes of its variable.

The kept draws alone cannot give their own error. So each variable of a result carries, for each
element, the whole weighted chain's estimate, its standard error and R-hat. xarray copies attributes
unchanged through slicing, renaming and arithmetic. When we read them back, we therefore find each
element by its labels, and check by its mean that it still has the values that were described.
"""

import json
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array, adjacent_slices
from ._columns import Columns
from ._format import LAYOUT, WEIGHT
from ._labels import label_texts
from ._weights import recorded_worth

# Each is a flat array, with an entry for each element.
FIELDS = ("cube_estimate", "cube_se", "cube_r_hat", "cube_kept_mean")
# How far a mean may move and still be the same, as room for saving in float32:
SAME_WITHIN_SD = 1e-4
SAME_WITHIN_MEAN = 1e-6
IDENTICAL = 1e-12  # relative; room for the order of a sum
NOT_FOUND = -1

ABSENT = (
    "they hold no error bars. They were added after thinning, lost their attributes (as in a CSV "
    "file), or are past the limit of 2000 elements (name them in var_names when thinning)"
)
JOINED = "the error bars stored with them describe one result, and they join several"
CHANGED = "their values or labels have changed since thinning"


class ErrorBars(NamedTuple):
    """What is stored for some elements. Each array has their shape, and is NaN where it is lost."""

    estimate: Array
    se: Array
    r_hat: Array
    why_lost: str  # "" if none is

    def error_of(self, mean: Array) -> Array:
        """Return the error of the result's own `mean`: the chain's, and what thinning added."""
        return np.hypot(self.se, mean - self.estimate)


def attach_error_bars(
    posterior: xr.Dataset,
    parts: Sequence[Columns],
    *,
    estimate: Array,
    se: Array,
    r_hat: Array,
    kept_mean: Array,
) -> None:
    """Set the attributes of a result's variables. `parts` are the leading columns of the arrays."""
    weights = posterior[WEIGHT].values.ravel()
    record = {
        "method": posterior.attrs["cube_method"],
        "source_ess": float(posterior.attrs["cube_source_ess"]),
        "worth": recorded_worth(posterior),
    }
    for part, columns in zip(parts, adjacent_slices(p.width for p in parts), strict=True):
        fields = np.array([field[columns] for field in (estimate, se, r_hat, kept_mean)])
        attrs = posterior.variables[part.name].attrs
        attrs.update(zip(FIELDS, fields, strict=True))
        attrs[LAYOUT] = _layout(part, weights, record)


def stored_records(posterior: xr.Dataset) -> list[dict[str, Any]]:
    """Return what the variables say of the results that they were taken from."""
    layouts = [json.loads(a.attrs[LAYOUT]) for a in posterior.values() if LAYOUT in a.attrs]
    return [layout["record"] for layout in layouts if "record" in layout]


def stored_error_bars(
    array: xr.DataArray, dims: list[Hashable], mean: Array, sd: Array
) -> ErrorBars:
    """Return the error bars of a variable's elements, which lie along `dims`.

    `mean` and `sd` are those of its weighted draws as they are now, in the same shape.
    """
    positions, why_lost = stored_positions(array, dims, mean, sd)
    estimate, se, r_hat = (stored_field(array, key, positions) for key in FIELDS[:3])
    return ErrorBars(estimate, se, r_hat, why_lost)


def stored_field(array: xr.DataArray, key: str, positions: Array, width: int = 0) -> Array:
    """Return an attribute's entry, or its `width` entries, at each position; NaN if not found."""
    tail = (width,) if width else ()
    result = np.full((*positions.shape, *tail), np.nan)
    found = positions != NOT_FOUND
    if key in array.attrs:
        result[found] = np.reshape(array.attrs[key], (-1, *tail)).astype(float)[positions[found]]
    return result


def stored_positions(
    array: xr.DataArray, dims: list[Hashable], mean: Array, sd: Array
) -> tuple[Array, str]:
    """Return where each element is in the flat attributes, or NOT_FOUND; and why any is not."""
    lost = np.full(mean.shape, NOT_FOUND)
    if not all(key in array.attrs for key in (*FIELDS, LAYOUT)):
        return lost, ABSENT
    layout = json.loads(array.attrs[LAYOUT])
    n_draws = array.size // max(mean.size, 1)
    if n_draws > layout["draws"]:
        return lost, JOINED

    fields = np.array([np.atleast_1d(array.attrs[key]) for key in FIELDS], dtype=float)
    estimate, _, _, kept_mean = fields
    positions = _positions_by_label(array, dims, layout)
    if n_draws == layout["draws"]:  # so the mean shows whether the values are still the same
        size = np.fmax(np.abs(mean), np.abs(estimate[positions]))
        tolerance = SAME_WITHIN_SD * sd + SAME_WITHIN_MEAN * size
        changed = np.abs(mean - kept_mean[positions]) > tolerance
        unmatched = changed | (positions == NOT_FOUND)
        positions = np.where(unmatched, _positions_by_mean(mean, sd, kept_mean), positions)

    if (positions != NOT_FOUND).all():
        return positions, ""
    return positions, JOINED if len(dims) > len(layout["labels"]) else CHANGED


def original_positions(array: xr.DataArray, dims: list[Hashable]) -> Array:
    """Return the flat position that each element along `dims` had when the result was made."""
    layout = json.loads(array.attrs[LAYOUT])
    return _positions_by_label(array.rename(layout["name"]), dims, layout).ravel()


def _layout(part: Columns, weights: Array, record: dict[str, Any]) -> str:
    """Return, as JSON, the name, draws and labels that the flat arrays of error bars describe."""
    indexes = {str(dim): part.array.get_index(dim)[picks] for dim, picks in part.picks.items()}
    layout = {
        "name": part.name,
        "draws": len(weights),
        "unequal": bool(np.ptp(weights)),
        "record": record,
        "labels": [[dim, list(map(str, index))] for dim, index in indexes.items()],
    }
    levels = {dim: list(index.names) for dim, index in indexes.items() if index.nlevels > 1}
    if levels:
        layout["levels"] = levels
    return json.dumps(layout)


def _positions_by_label(array: xr.DataArray, dims: list[Hashable], layout: dict[str, Any]) -> Array:
    """Return the position of each element in the stored flat arrays, or NOT_FOUND."""
    shape = [array.sizes[dim] for dim in dims]
    stored_labels = {dim: label_texts(labels) for dim, labels in layout["labels"]}
    # Arithmetic copies attributes to its result, which they do not describe.
    if layout["name"] != array.name or not set(map(str, dims)) <= set(stored_labels):
        return np.full(shape, NOT_FOUND)

    flat = xr.Variable(dims, np.zeros(shape, dtype=int))
    for dim, labels in stored_labels.items():
        positions = _positions_along(array, dim, labels, layout.get("levels", {}).get(dim))
        along = xr.Variable([dim], positions) if dim in dims else xr.Variable([], positions[0])
        both_found = (flat != NOT_FOUND) & (along != NOT_FOUND)
        flat = (flat * len(labels) + along).where(both_found, NOT_FOUND)
    return flat.transpose(*dims).values


def _positions_along(
    array: xr.DataArray, dim: str, stored: list[str], levels: list[str] | None
) -> Array:
    """Return where the array's labels along one dimension stand among the stored ones."""
    present = _present_labels(array, dim, levels)
    size = array.sizes.get(dim, 1)  # a single label may have been selected
    never_labelled = dim not in array.coords and stored == label_texts(range(size))
    if present != stored and len(set(stored)) == len(stored) and set(present) & set(stored):
        return pd.Index(stored).get_indexer(pd.Index(present))
    if present == stored or never_labelled:
        return np.arange(size)
    return np.full(size, NOT_FOUND)


def _present_labels(array: xr.DataArray, dim: str, levels: list[str] | None) -> list[str]:
    """Return the labels along a dimension. Saving splits a MultiIndex into its `levels`."""
    if levels is None and dim not in array.coords:
        levels = [str(name) for name, coord in array.coords.items() if coord.dims == (dim,)]
    if levels and len(levels) > 1 and set(levels) <= set(array.coords):
        columns = np.broadcast_arrays(*(np.atleast_1d(array[name].values) for name in levels))
        return label_texts(pd.MultiIndex.from_arrays(columns))
    if dim not in array.coords:
        return []
    return label_texts(array.get_index(dim) if dim in array.dims else array[dim].values[None])


def _positions_by_mean(mean: Array, sd: Array, stored_means: Array) -> Array:
    """Return the position of the one stored mean that equals each, as after renaming."""
    order = np.argsort(stored_means)
    tolerance = IDENTICAL * (sd + np.abs(mean))
    first = np.searchsorted(stored_means[order], mean - tolerance)
    end = np.searchsorted(stored_means[order], mean + tolerance)
    return np.where(end - first == 1, order[first % len(order)], NOT_FOUND)
