"""What the source chains say about each element, kept in the attributes of its variable."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core.weights._error_bars import Estimates
from ._columns import Columns
from ._format import LAYOUT, WEIGHT
from ._labels import texts

FIELDS = ("cube_estimate", "cube_se", "cube_r_hat", "cube_kept_mean")
UNCHANGED = 1e-4  # in sd, or 1e-6 of the mean: room for saving as float32
IDENTICAL = 1e-12  # room for the order of a sum
ABSENT = (
    "they hold no error bars. They were added after thinning, lost their attributes, or are past "
    "the limit of 2000 elements (name them in var_names when thinning)"
)
JOINED = "the error bars stored with them describe one result, and they join several"
CHANGED = "their values or labels have changed since thinning"


def attach(
    posterior: xr.Dataset, parts: Sequence[Columns], estimates: Estimates, thinned: bool
) -> None:
    """Give the variables of a result their attributes. `parts` lead the estimates' columns."""
    weights, start = posterior[WEIGHT].values.ravel(), 0
    for part in parts:
        own = slice(start, start := start + part.width)
        kept = mean = estimates.mean[own]
        if thinned:
            values = replace(part, array=posterior[part.name]).read(0, slice(None))
            with np.errstate(invalid="ignore"):
                kept = mean + weights @ (values.reshape(len(weights), -1) - mean)
        fields = np.array([mean, estimates.se[own], estimates.r_hat[own], kept])
        attrs = posterior.variables[part.name].attrs
        attrs.update(zip(FIELDS, fields, strict=True), **{LAYOUT: _layout(part, weights)})


def stored(array: xr.DataArray, dims: list[Hashable], mean: Array, sd: Array) -> tuple[Array, str]:
    """Return (3, *shape): the estimate, its error and R-hat for the elements along `dims`.

    They are matched by label, so they stay right after slicing; failing that, by the mean.
    Where they are lost they are NaN, and the reason is returned too.
    """
    lost = np.full((3, *mean.shape), np.nan)
    if not all(key in array.attrs for key in (*FIELDS, LAYOUT)):
        return lost, ABSENT
    layout = json.loads(array.attrs[LAYOUT])
    fields = np.array([np.atleast_1d(array.attrs[key]) for key in FIELDS], dtype=float)
    draws = array.size // max(mean.size, 1)
    if draws > layout["draws"]:
        return lost, JOINED

    at = _by_label(array, dims, layout)
    if draws == layout["draws"]:  # so the mean shows whether the values are still the same
        scale = sd + np.fmax(np.abs(mean), np.abs(fields[0, at])) / 100
        same = (at >= 0) & ~(np.abs(mean - fields[3, at]) > UNCHANGED * scale)
        at = np.where(same, at, _by_mean(mean, fields[3], sd))
    if (at >= 0).all():
        return fields[:3, at], ""
    stacked = len(dims) > len(layout["labels"])
    return np.where(at >= 0, fields[:3, at], np.nan), JOINED if stacked else CHANGED


def _by_label(array: xr.DataArray, dims: list[Hashable], layout: dict[str, Any]) -> Array:
    """Return the position of each element among the stored ones, or -1."""
    labels = {dim: texts(known) for dim, known in layout["labels"]}
    at = xr.Variable(dims, np.zeros([array.sizes[dim] for dim in dims], dtype=int))
    # Arithmetic copies attributes to its result, which these do not describe.
    if layout["name"] != array.name or not set(map(str, dims)) <= set(labels):
        return at.values - 1
    for dim, known in labels.items():
        found = _positions(array, dim, known, layout.get("levels", {}).get(dim))
        own = xr.Variable([dim], found) if dim in dims else xr.Variable([], found[0])
        at = (at * len(known) + own).where((at >= 0) & (own >= 0), -1)
    return at.transpose(*dims).values


def _positions(array: xr.DataArray, dim: str, known: list[str], levels: list[str] | None) -> Array:
    """Return where the labels along one dimension, which may have been selected, are known."""
    if levels is None and dim not in array.coords:
        levels = [str(key) for key, coord in array.coords.items() if coord.dims == (dim,)]
    if levels and len(levels) > 1 and set(levels) <= set(array.coords):  # once a MultiIndex
        columns = np.broadcast_arrays(*(np.atleast_1d(array[key].values) for key in levels))
        present = texts(pd.MultiIndex.from_arrays(columns))
    elif dim in array.coords:
        present = texts(array.get_index(dim) if dim in array.dims else array[dim].values[None])
    else:
        present = []
    if present != known and len(set(known)) == len(known) and set(present) & set(known):
        return pd.Index(known).get_indexer(pd.Index(present))
    size = array.sizes.get(dim, 1)
    unlabelled = dim not in array.coords and known == texts(range(size))
    return np.arange(size) if present == known or unlabelled else np.full(size, -1)


def _by_mean(mean: Array, known: Array, sd: Array) -> Array:
    """Return the position of the one stored mean that equals each, as after renaming, or -1."""
    order = np.argsort(known)
    room = IDENTICAL * (sd + np.abs(mean))
    first, end = (np.searchsorted(known[order], mean + sign * room) for sign in (-1, 1))
    return np.where(end - first == 1, order[first % len(order)], -1)


def _layout(part: Columns, weights: Array) -> str:
    indexes = {str(dim): part.array.get_index(dim)[at] for dim, at in part.picks.items()}
    layout = {
        "name": part.name,
        "draws": len(weights),
        "unequal": bool(np.ptp(weights)),
        "labels": [[dim, list(map(str, index))] for dim, index in indexes.items()],
    }
    if levels := {dim: list(index.names) for dim, index in indexes.items() if index.nlevels > 1}:
        layout["levels"] = levels
    return json.dumps(layout)
