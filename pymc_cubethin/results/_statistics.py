"""Weighted statistics of each element of a Dataset, with its labels."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..containers._error_bars import stored
from ..containers._format import (
    CANCELLED,
    MARKS,
    R2,
    WEIGHT,
    draw_dims,
    normalised,
    weighted_posterior,
)
from ..containers._kept_values import kept_values
from ..core._arrays import Array
from ..core._warnings import listed, warn
from ..core.statistics import _weighted as weighted

BATCH_NUMBERS = 2**21  # values sorted at once
NEGATIVE = (
    "The signed variance of {} is below zero, so its sd is NaN. Keep more draws, or thin with "
    "weights='positive'."
)
LOST = "mcse_mean, ess_mean and r_hat are NaN for {}: {}. Use kind='stats' to leave them out."

Statistic = Callable[[Array, Array], Sequence[Array]]


class Expectation(NamedTuple):
    """A weighted mean and its standard error, each shaped and labelled like one draw."""

    mean: Any
    se: Any


def summarise(
    dataset: xr.Dataset, wanted: Sequence[str], interval: str, options: Mapping[str, Any]
) -> list[xr.Dataset]:
    """Return a Dataset for each wanted statistic; "lower" and "upper" bound the interval.

    `options` are its "probability", "skipna", the dimensions to reduce "over", and whether the
    variables are the "posterior"'s, which alone should have diagnostics.
    """
    keys = ["mean", "variance", *(k for k in ("median", "mad", "lower", "upper") if k in wanted)]

    def statistics(x: Array, w: Array) -> list[Array]:
        found = [weighted.mean(x, w), weighted.variance(x, w)]
        if "median" in wanted:
            found += weighted.quantiles(x, w, [0.5])
            found += weighted.quantiles(np.abs(x - found[-1][:, None]), w, [0.5])
        if "lower" in wanted:
            found += getattr(weighted, interval)(x, w, options["probability"])
        return found

    tables: dict[str, dict[Hashable, Any]] = {key: {} for key in wanted}
    remarks = defaultdict(list)
    for name, array in dataset.data_vars.items():
        dims, values = _apply(statistics, array, options["over"], options["skipna"])
        found = dict(zip(keys, values, strict=True))
        if (found["variance"] < 0).any() and {"sd", "ess_mean"} & set(wanted):
            remarks[NEGATIVE].append(name)
        with np.errstate(all="ignore"):
            found["sd"] = np.sqrt(found["variance"])
            (estimate, se, found["r_hat"]), why = stored(array, dims, found["mean"], found["sd"])
            found["mcse_mean"] = np.hypot(se, found["mean"] - estimate)
            found["ess_mean"] = (found["sd"] / found["mcse_mean"]) ** 2
        if why and options["posterior"] and {"r_hat", "mcse_mean"} & set(wanted):
            remarks[LOST.format("{}", why)].append(name)
        for key in wanted:
            tables[key][name] = (dims, found[key])
    warn(remark.format(listed(names)) for remark, names in remarks.items())
    return [_labelled(tables[key], dataset, options["over"]) for key in wanted]


def precisions(posterior: xr.Dataset) -> Array:
    """Return `ess_mean` of every element that varies and has an error bar."""
    names = [k for k, v in posterior.items() if "cube_se" in v.attrs and not str(k).endswith("__")]
    options = {"over": draw_dims(posterior[WEIGHT]), "skipna": False}
    with warnings.catch_warnings(action="ignore"):
        (found,) = summarise(posterior[names], ["ess_mean"], "", options | {"posterior": False})
    sizes = np.concatenate([[], *(array.values.ravel() for array in found.values())])
    return sizes[sizes > 0]


def expect(thinned: Any, values: Any) -> Expectation:
    """Do the work of `pymc_cubethin.expectation`."""
    posterior = weighted_posterior(thinned, "thinned")
    source_ess = float(posterior.attrs.get("cube_source_ess", np.inf))
    values, dataset = kept_values(thinned, posterior, values)

    def statistics(event: bool, x: Array, w: Array) -> list[Array]:
        se = weighted.independent_error(x, w, source_ess)
        if event:
            unseen = weighted.unseen_event_error(min(x.shape[1], max(source_ess, 1)))
            se = np.where((x == x[:, :1]).all(1), unseen, se)
        return [weighted.mean(x, w), se]

    over = draw_dims(dataset[WEIGHT])
    found = {
        array.name: _apply(partial(statistics, weighted.is_event(array.values)), array, over, False)
        for array in map(xr.DataArray.compute, dataset.data_vars.values())
    }
    results = [
        _labelled({name: (dims, both[k]) for name, (dims, both) in found.items()}, dataset, over)
        for k in range(2)
    ]
    if isinstance(values, np.ndarray):
        return Expectation(*(result["values"].values[()] for result in results))
    if isinstance(values, xr.DataArray):
        return Expectation(*(result[next(iter(found))].rename(values.name) for result in results))
    return Expectation(*results)


def _apply(
    statistic: Statistic, array: xr.DataArray, over: Sequence[Hashable], skipna: bool
) -> tuple[list[Hashable], Array]:
    """Return the dimensions that are left, and the statistics (k, *shape) over the others."""
    if WEIGHT not in array.coords or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{array.name!r} does not hold a number for each draw, so it has no weighted "
            "statistics. Leave it out."
        )
    dims = [dim for dim in array.dims if dim not in over]
    n = math.prod(array.sizes[dim] for dim in over)
    shape = [array.sizes[dim] for dim in dims]
    table = array.variable.compute().transpose(*dims, *over).values.reshape(-1, n)

    # Stacked results each have their own weights.
    weights = array[WEIGHT].variable.compute()
    own = [dim for dim in dims if dim in weights.dims]
    weights = weights.set_dims({dim: array.sizes[dim] for dim in (*own, *over)})
    w = normalised(weights.values.reshape(-1, n))
    which = np.arange(len(w)).reshape([array.sizes[dim] if dim in own else 1 for dim in dims])
    which = np.broadcast_to(which, shape).ravel()

    counted = np.flatnonzero(w.any(0))  # burn-in and padding weigh nothing, and may hold anything
    batches = []
    for rows in np.array_split(
        np.arange(len(table)), 1 + min(len(table), table.size // BATCH_NUMBERS)
    ):
        x, shares = table[rows][:, counted].astype(float), w[which[rows]][:, counted]
        with np.errstate(all="ignore"):
            missing = (shares == 0) | (np.isnan(x) & skipna)
            if missing.any():
                shares = np.where(missing, 0, shares)
                total = shares.sum(1, keepdims=True)
                shares /= np.where(total > CANCELLED, total, np.nan)
                x = np.where(missing, np.fmax.reduce(np.where(missing, np.nan, x), 1)[:, None], x)
            batches.append(np.array(statistic(x, shares)))
    result = np.concatenate(batches, axis=1)
    return dims, result.reshape(len(result), *shape)


def _labelled(
    variables: dict[Hashable, Any], like: xr.Dataset, over: Sequence[Hashable]
) -> xr.Dataset:
    ours = [*MARKS, *(f"{name}{R2}" for name in like.data_vars)]
    coords = like.drop_dims(over).drop_vars(["chain", "draw", *ours], errors="ignore")
    return xr.Dataset(variables, coords.coords)
