"""What the source chains say about each element, kept in the attributes of its variable."""

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core.weights._error_bars import Estimates
from ._columns import Columns
from ._format import WEIGHT

FIELDS = ("cube_estimate", "cube_se", "cube_r_hat", "cube_kept_mean")
LAYOUT = "cube_layout"
UNCHANGED = 1e-4  # in sd, or 1e-6 of the mean: room for saving as float32


def attach(
    posterior: xr.Dataset, parts: Sequence[Columns], estimates: Estimates, thinned: bool
) -> None:
    """Give the variables of a result their attributes. `parts` lead the estimates' columns."""
    weights, start = posterior[WEIGHT].values[0], 0
    for part in parts:
        own = slice(start, start := start + part.width)
        kept = mean = estimates.mean[own]
        if thinned:
            values = replace(part, array=posterior[part.name]).read(0, slice(None))
            with np.errstate(invalid="ignore"):
                kept = mean + weights @ (values.reshape(len(weights), -1) - mean)
        fields = np.array([mean, estimates.se[own], estimates.r_hat[own], kept])
        attrs = posterior.variables[part.name].attrs
        attrs.update(zip(FIELDS, fields, strict=True), **{LAYOUT: _layout(part, len(weights))})


def stored(array: xr.DataArray, dims: list[Hashable], mean: Array, sd: Array) -> Array:
    """Return (3, *shape): the estimate, its error and R-hat for the elements along `dims`.

    They are matched by label, so they stay right after slicing. They are NaN where there is
    no match, where the mean shows that the values were overwritten, and where other draws
    were joined on.
    """
    fields = _matched(array, dims)
    if LAYOUT in array.attrs:
        size = json.loads(array.attrs[LAYOUT])["draws"] * mean.size
        scale = np.abs(fields[:2]).sum(0) / 100 + sd
        overwritten = (array.size == size) & (np.abs(mean - fields[3]) > UNCHANGED * scale)
        fields = np.where(overwritten | (array.size > size), np.nan, fields)
    return fields[:3]


def _matched(array: xr.DataArray, dims: list[Hashable]) -> Array:
    unknown = np.full((len(FIELDS), *(array.sizes[dim] for dim in dims)), np.nan)
    if not all(key in array.attrs for key in (*FIELDS, LAYOUT)):
        return unknown
    layout = json.loads(array.attrs[LAYOUT])
    labels = dict(layout["labels"])
    # Arithmetic copies attributes to its result, which these do not describe.
    if layout["name"] != array.name or not set(map(str, dims)) <= set(labels):
        return unknown
    values = np.array([np.atleast_1d(array.attrs[key]) for key in FIELDS], dtype=float)
    table = xr.Variable(["field", *labels], values.reshape(-1, *map(len, labels.values())))
    for dim, known in labels.items():
        if dim not in array.dims and dim not in array.coords:
            return unknown
        index = array.get_index(dim) if dim in array.dims else pd.Index(array[dim].values[None])
        if (present := _text(index)) != known:
            if len(set(known)) < len(known) or dim not in array.coords:
                return unknown
            padded = table.pad({dim: (0, 1)}, constant_values=np.nan)  # where -1 points
            table = padded.isel({dim: pd.Index(known).get_indexer(pd.Index(present))})
    return table.squeeze([d for d in labels if d not in dims]).transpose("field", *dims).values


def _layout(part: Columns, draws: int) -> str:
    labels = [[str(dim), _text(part.array.get_index(dim)[at])] for dim, at in part.picks.items()]
    return json.dumps({"name": part.name, "draws": draws, "labels": labels})


def _text(labels: Iterable[object]) -> list[str]:
    return [str(label) for label in labels]
