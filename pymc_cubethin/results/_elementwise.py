"""Apply a weighted statistic to every element of a variable, and label what it gives."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..containers._containers import SAMPLE_DIMS
from ..containers._format import DRAW_COORDS, R2_SUFFIX, WEIGHT
from ..containers._kept_values import refuse_complex
from ..containers._weights import CANCELLED, normalised
from ..core._arrays import Array
from ..core._checks import is_real

BATCH_NUMBERS = 2**21  # values sorted at once: 16 MB

# From values (p, n) and weights (p, n) to some statistics by name, each (p,).
Statistics = Callable[[Array, Array], Mapping[str, Array]]


class ByElement(NamedTuple):
    """Statistics of one variable."""

    dims: list[Hashable]  # of its elements
    statistics: dict[str, Array]  # each over those dimensions


def by_element(
    statistics: Statistics, array: xr.DataArray, sample_dims: Sequence[Hashable], skipna: bool
) -> ByElement:
    """Return the statistics of a variable over its `sample_dims`, under its weights."""
    refuse_complex(array)
    if WEIGHT not in array.coords or not is_real(array):
        raise ValueError(
            f"{array.name!r} does not hold a number for each draw, so it has no weighted "
            "statistics. Leave it out."
        )
    dims = [dim for dim in array.dims if dim not in sample_dims]
    shape = [array.sizes[dim] for dim in dims]
    n = math.prod(array.sizes[dim] for dim in sample_dims)
    table = array.variable.compute().transpose(*dims, *sample_dims).values.reshape(-1, n)
    weights, result_of_element = _weights_by_result(array, dims, sample_dims)

    counted = np.flatnonzero(weights.any(axis=0))  # burn-in weighs nothing, and may hold anything
    n_batches = 1 + min(len(table), table.size // BATCH_NUMBERS)
    batches = []
    for rows in np.array_split(np.arange(len(table)), n_batches):
        x = table[rows][:, counted].astype(float)
        w = weights[result_of_element[rows]][:, counted]
        with np.errstate(all="ignore"):
            batches.append(statistics(*_without_missing(x, w, skipna)))
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return ByElement(dims, {name: values.reshape(shape) for name, values in joined.items()})


def labelled(
    variables: Mapping[Hashable, ByElement],
    statistic: str,
    like: xr.Dataset,
    sample_dims: Sequence[Hashable],
) -> xr.Dataset:
    """Return one statistic of some variables, with the labels of their elements in `like`."""
    fits = [name for name in like.coords if str(name).endswith(R2_SUFFIX) and name not in like.dims]
    not_labels = [*SAMPLE_DIMS, *DRAW_COORDS, *fits]
    coords = like.drop_dims(sample_dims).drop_vars(not_labels, errors="ignore").coords
    data: dict[Hashable, Any] = {
        name: (result.dims, result.statistics[statistic]) for name, result in variables.items()
    }
    return xr.Dataset(data, coords)


def _weights_by_result(
    array: xr.DataArray, dims: list[Hashable], sample_dims: Sequence[Hashable]
) -> tuple[Array, Array]:
    """Return the weights (result, n), and for each element the row of them that it takes.

    There is one row, unless several results were stacked along some of the elements' `dims`.
    """
    weights = array[WEIGHT].variable.compute()
    stacked = [dim for dim in dims if dim in weights.dims]
    weights = weights.set_dims({dim: array.sizes[dim] for dim in (*stacked, *sample_dims)})
    n = math.prod(array.sizes[dim] for dim in sample_dims)
    rows = normalised(weights.values.reshape(-1, n))

    stacked_shape = [array.sizes[dim] if dim in stacked else 1 for dim in dims]
    numbers = np.arange(len(rows)).reshape(stacked_shape)
    return rows, np.broadcast_to(numbers, [array.sizes[dim] for dim in dims]).ravel()


def _without_missing(x: Array, w: Array, skipna: bool) -> tuple[Array, Array]:
    """Give no weight to what is to be skipped in x (p, n), and put a harmless value there."""
    missing = w == 0
    if skipna:
        missing |= np.isnan(x)
    if not missing.any():
        return x, w
    w = np.where(missing, 0, w)
    total = w.sum(axis=1, keepdims=True)
    w /= np.where(total > CANCELLED, total, np.nan)
    greatest = np.fmax.reduce(np.where(missing, np.nan, x), axis=1, keepdims=True)
    return np.where(missing, greatest, x), w
