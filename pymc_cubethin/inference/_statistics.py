"""Weighted statistics of each element of a Dataset, with its labels."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import listed, warn
from ..core.statistics import _weighted as weighted
from ..io._containers import groups_of
from ..io._error_bars import stored
from ..io._format import CANCELLED, WEIGHT, normalised, weighted_posterior, weights_for

BATCH_NUMBERS = 2**21  # values sorted at once

Statistic = Callable[[Array, Array], Sequence[Array]]


class Expectation(NamedTuple):
    """A weighted mean and its standard error, each shaped and labelled like one draw."""

    mean: Any
    se: Any


def summarise(
    dataset: xr.Dataset, wanted: Sequence[str], interval: str, probability: float, skipna: bool
) -> list[xr.Dataset]:
    """Return a Dataset for each wanted statistic; "lower" and "upper" bound the interval."""
    tail = (1 - probability) / 2

    def statistics(x: Array, w: Array) -> list[Array]:
        found = {"mean": weighted.mean(x, w), "variance": weighted.variance(x, w)}
        if "median" in wanted:
            (found["median"],) = weighted.quantiles(x, w, [0.5])
            (found["mad"],) = weighted.quantiles(np.abs(x - found["median"][:, None]), w, [0.5])
        if "lower" in wanted and interval == "hdi":
            found["lower"], found["upper"] = weighted.hdi(x, w, probability)
        elif "lower" in wanted:
            found["lower"], found["upper"] = weighted.quantiles(x, w, [tail, 1 - tail])
        return [found[key] for key in keys]

    keys = ["mean", "variance", *(k for k in ("median", "mad", "lower", "upper") if k in wanted)]
    tables: dict[str, dict[Hashable, Any]] = {key: {} for key in wanted}
    negative = []
    for name in dataset.data_vars:
        dims, values = _apply(statistics, dataset[name], skipna)
        found = dict(zip(keys, values, strict=True))
        if (found["variance"] < 0).any() and {"sd", "ess_mean"} & set(wanted):
            negative.append(name)
        with np.errstate(all="ignore"):
            found["sd"] = np.sqrt(found["variance"])
            estimate, se, found["r_hat"] = stored(dataset[name], dims, found["mean"], found["sd"])
            found["mcse_mean"] = np.hypot(se, found["mean"] - estimate)
            found["ess_mean"] = (found["sd"] / found["mcse_mean"]) ** 2
        for key in wanted:
            tables[key][name] = (dims, found[key])
    if negative:
        warn([
            f"The signed variance of {listed(negative)} is below zero, so its sd is NaN. "
            "Keep more draws, or thin with weights='positive'."
        ])  # fmt: skip
    return [_labelled(tables[key], dataset) for key in wanted]


def expect(thinned: Any, values: Any) -> Expectation:
    """Do the work of `pymc_cubethin.expectation`."""
    posterior = weighted_posterior(thinned, "thinned")
    source_ess = float(posterior.attrs.get("cube_source_ess", np.inf))
    if callable(values):
        values = values(posterior.copy(deep=True))  # the function may work in place
    groups = groups_of(xr.Dataset(values) if isinstance(values, dict) else values)
    if groups is None:
        array = (
            np.ma.filled(values * 1.0, np.nan) if np.ma.is_masked(values) else np.asarray(values)
        )
        dataset = _from_array(array, posterior[WEIGHT])
    elif list(groups) == ["posterior"]:
        dataset = groups["posterior"]
        if not set(posterior[WEIGHT].dims) & set(dataset.dims):  # az.extract stacked one of them
            dataset, posterior = dataset.unstack(), posterior.unstack()
        dataset = dataset.assign_coords({WEIGHT: weights_for(dataset, posterior, "values")})
    else:
        raise TypeError(f"values has the groups {list(groups)}. Pass one of them.")

    def statistics(x: Array, w: Array) -> list[Array]:
        return [weighted.mean(x, w), weighted.independent_error(x, w, source_ess)]

    found = {name: _apply(statistics, dataset[name], False) for name in dataset.data_vars}
    results = [
        _labelled({name: (dims, both[k]) for name, (dims, both) in found.items()}, dataset)
        for k in range(2)
    ]
    if groups is None:
        return Expectation(*(result["values"].values[()] for result in results))
    if isinstance(values, xr.DataArray):
        return Expectation(*(result[next(iter(found))].rename(values.name) for result in results))
    return Expectation(*results)


def _from_array(array: Array, weights: xr.DataArray) -> xr.Dataset:
    leading = weights.shape if array.shape[: weights.ndim] == weights.shape else (weights.size,)
    if array.shape[: len(leading)] != leading:
        raise ValueError(
            f"values must have one entry for each of the {weights.size} kept draws, with a shape "
            f"that starts with {(weights.size,)} or {weights.shape}; got {array.shape}."
        )
    array = array.reshape(weights.size, *array.shape[len(leading) :])
    dims = ["draw", *(f"dim_{k}" for k in range(1, array.ndim))]
    return xr.Dataset({"values": (dims, array)}, {WEIGHT: ("draw", weights.values.ravel())})


def _apply(statistic: Statistic, array: xr.DataArray, skipna: bool) -> tuple[list[Hashable], Array]:
    """Return the dimensions of one draw, and the statistics (k, *shape) over all draws."""
    if WEIGHT not in array.coords or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{array.name!r} does not hold a number for each draw, so it has no weighted "
            "statistics. Leave it out."
        )
    weights = array[WEIGHT]
    dims = [dim for dim in array.dims if dim not in weights.dims]
    w = normalised(weights.values.ravel())
    counted = np.flatnonzero(w)  # burn-in and padding weigh nothing, and may hold anything
    table = array.variable.compute().transpose(*dims, *weights.dims).values.reshape(-1, len(w))
    batches = []
    for rows in np.array_split(table, max(1, min(len(table), table.size // BATCH_NUMBERS))):
        x = rows[:, counted].astype(float)
        shares = np.broadcast_to(w[counted], x.shape)
        with np.errstate(all="ignore"):
            if skipna:
                missing = np.isnan(x)
                shares = np.where(missing, 0, shares)
                total = shares.sum(1, keepdims=True)
                shares /= np.where(total > CANCELLED, total, np.nan)
                x = np.where(missing, np.fmax.reduce(x, axis=1, keepdims=True), x)
            batches.append(np.array(statistic(x, shares)))
    result = np.concatenate(batches, axis=1)
    return dims, result.reshape(len(result), *(array.sizes[dim] for dim in dims))


def _labelled(variables: dict[Hashable, Any], like: xr.Dataset) -> xr.Dataset:
    coords = like.drop_dims(like[WEIGHT].dims).drop_vars(["chain", "draw", WEIGHT], errors="ignore")
    return xr.Dataset(variables, coords.coords)
