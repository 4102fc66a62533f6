"""What the source chains say about each element, kept in the attributes of its variable."""

import json
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array, evenly
from ..core._chains import Trace
from ..core.statistics._r_hat import r_hat
from ..core.weights._error_bars import estimate
from ._chunking import Weighted
from ._columns import Columns, width

MOST_ELEMENTS = 2000  # over all variables; together they take a second or two
R_HAT_NUMBERS, R_HAT_DRAWS = 2**23, 2**17  # a longer run gives R-hat evenly spaced draws
FIELDS = ("cube_estimate", "cube_se", "cube_r_hat", "cube_kept_mean")
LAYOUT = "cube_layout"
UNCHANGED = 1e-4  # in sd, or 1e-6 of the mean: room for saving as float32


def measure(whole: Weighted, rows: Array, weights: Array) -> dict[str, dict[str, object]]:
    """Return the attributes to add to each variable that is small enough, given what is kept."""
    source, trace, weighting, focus = whole.source, whole.trace, whole.weighting, whole.focus
    parts: list[Columns] = []
    for name in sorted(source.names, key=lambda n: (n not in focus, source.posterior[n].size)):
        if width(parts) + source.posterior[name].size // source.size <= MOST_ELEMENTS:
            parts.append(Columns.sorted(name, source.posterior[name]))
    if not parts:
        return {}
    table = whole.backend.read(parts)
    mixing = _r_hat(trace, table, weighting.live.reshape(trace.shape), width(parts))
    mean, error = estimate(trace, weighting, table)
    kept = mean
    if weights is not weighting.weights:
        with np.errstate(invalid="ignore"):
            kept = mean + weights @ (trace.take_from(table, rows) - mean)
    fields = np.array([mean, error, mixing, kept])
    pieces = np.split(fields, np.cumsum([part.width for part in parts])[:-1], axis=1)
    return {
        part.name: {
            **dict(zip(FIELDS, piece.copy(), strict=True)),
            LAYOUT: _layout(part, len(rows)),
        }
        for part, piece in zip(parts, pieces, strict=True)
    }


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
    labels = [[str(dim), _text(part.array.get_index(dim))] for dim in part.dims]
    return json.dumps({"name": part.name, "draws": draws, "labels": labels})


def _text(labels: Iterable[object]) -> list[str]:
    return [str(label) for label in labels]


def _r_hat(trace: Trace, table: list[object], live: Array, elements: int) -> Array:
    """Return the R-hat of each column, on the draws that every running chain has."""
    chains = np.flatnonzero(live.any(1))
    draws = np.flatnonzero(live[chains].all(0))
    most = min(R_HAT_NUMBERS // elements, R_HAT_DRAWS) // len(chains)
    draws = draws[evenly(len(draws), most)]
    if not len(draws):
        return np.full(elements, np.nan)
    rows = (chains[:, None] * live.shape[1] + draws).ravel()
    return r_hat(trace.take_from(table, rows).reshape(len(chains), len(draws), elements))
