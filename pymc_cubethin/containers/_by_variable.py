"""The arguments `scores` and `conditional_means`: for some variables, an array shaped like each.

Each array may be plain, labelled, or the name of another variable of the posterior. The whole
mapping may also come from a function of the posterior. Scores may be along the variables of the
group `unconstrained_posterior`, too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core._arrays import evenly_spaced
from ..core._warnings import listed
from ._callbacks import call_on
from ._columns import Columns
from ._labels import in_automatic_order
from ._per_draw import match_labels
from ._readers import reader_for
from ._trace import Trace

UNCONSTRAINED = "unconstrained_posterior"
MEANINGS = {"scores": "the gradient along it", "conditional_means": "its mean given the rest"}
# To tell which of two variables some scores belong to. A wrong pairing is off by about an sd.
TESTED_DRAWS = 2000
TESTED_ELEMENTS = 32


@dataclass(frozen=True)
class ByVariable:
    """Some variables, and for each the caller's array, with their columns in the same order."""

    variables: list[Columns] = field(default_factory=list)
    arrays: list[Columns] = field(default_factory=list)
    holders: set[str] = field(default_factory=set)  # posterior variables that hold such arrays


class _Pair(NamedTuple):
    variable: Columns
    array: Columns


class _Group(NamedTuple):
    """A group of draws in which to look for a variable."""

    as_given: xr.Dataset
    standard: xr.Dataset


def unconstrained_posterior(trace: Trace) -> xr.Dataset:
    """Return the draws as the sampler saw them, in the standard form; empty if not stored."""
    group = trace.groups.get(UNCONSTRAINED, xr.Dataset())
    located = trace.locate(group) if group.data_vars else None
    return located or xr.Dataset()


def read_by_variable(trace: Trace, argument: str, value: Any) -> ByVariable:
    """Match the `value` of the argument "scores" or "conditional_means" to the trace."""
    if value is None:
        return ByVariable()
    groups = [_Group(trace.groups["posterior"], trace.posterior)]
    available = trace.groups["posterior"]  # what the caller's function and names can refer to
    known = list(trace.drawn)
    unconstrained = unconstrained_posterior(trace) if argument == "scores" else xr.Dataset()
    if unconstrained.data_vars:
        groups.insert(0, _Group(trace.groups[UNCONSTRAINED], unconstrained))
        further = [str(name) for name in unconstrained.data_vars if name not in available]
        known += further
        if further:
            additions = trace.groups[UNCONSTRAINED][further]
            available = available.merge(additions, join="left", compat="override")

    arrays = _as_mapping(argument, value, available)
    result = ByVariable()
    for name in sorted(arrays):
        entry = f"{argument}[{name!r}]"
        array = arrays[name]
        _check_known(entry, name, known)
        if isinstance(array, str):
            _check_known(entry, array, known)
            if array not in arrays:
                result.holders.add(array)
            array = available[array]
        pair = _best_pair(trace, entry, array, name, groups)
        result.variables.append(pair.variable)
        result.arrays.append(pair.array)
    return result


def _as_mapping(argument: str, value: Any, posterior: xr.Dataset) -> Mapping[Any, Any]:
    if callable(value) and not isinstance(value, Mapping):
        value = call_on(value, posterior)
    if isinstance(value, xr.DataTree):
        value = value.to_dataset()
    if not isinstance(value, Mapping) or not value:
        raise TypeError(
            f"{argument} must be a non-empty mapping from variable name to {MEANINGS[argument]}, "
            f"or a function of the posterior that returns one; got {type(value).__name__}."
        )
    return {str(name): array for name, array in value.items()}


def _check_known(entry: str, name: Any, known: list[str]) -> None:
    if name not in known:
        raise ValueError(
            f"{entry}: the posterior has no variable {name!r}. Choose from {listed(known)}."
        )


def _best_pair(trace: Trace, entry: str, array: Any, name: str, groups: list[_Group]) -> _Pair:
    """Pair the array with the variable `name`. If two groups have one, take the one it fits."""
    pairs = []
    errors = []
    for as_given, standard in groups:
        if name in standard:
            try:
                pairs.append(_pair(trace, entry, array, as_given[name], standard[name]))
            except ValueError as error:
                errors.append(error)
    if not pairs:
        raise errors[-1]
    if len(pairs) == 1:
        return pairs[0]
    return min(pairs, key=lambda pair: _stein_misfit(trace, pair))


def _pair(
    trace: Trace, entry: str, array: Any, as_given: xr.DataArray, standard: xr.DataArray
) -> _Pair:
    """Match an array to a variable as the caller gave it, then put both in the standard form."""
    if isinstance(array, xr.DataArray):
        array = _with_dims_of(as_given, array)
        if set(array.dims) != set(as_given.dims):
            raise ValueError(f"{entry} must have the dimensions {as_given.dims}, got {array.dims}.")
    elif np.shape(array) == as_given.shape:
        data = array if hasattr(array, "dask") else np.asarray(array)
        array = xr.DataArray(data, dims=as_given.dims)
    else:
        raise ValueError(
            f"{entry} must be shaped like the variable, {as_given.dims} = {as_given.shape}; "
            f"got {np.shape(array)}."
        )
    array = match_labels(entry, array, as_given, list(as_given.dims))
    array = trace.conform(array, as_given.coords)
    name = str(as_given.name)
    return _Pair(Columns.sorted(name, standard), Columns.sorted(name, array))


def _with_dims_of(variable: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """Rename the array's dimensions to the variable's, if either has only automatic names.

    A Deterministic that was given no dims has `name_dim_0` and so on.
    """
    of_array = in_automatic_order([dim for dim in array.dims if dim not in variable.dims])
    of_variable = in_automatic_order([dim for dim in variable.dims if dim not in array.dims])
    array_unnamed = all("_dim_" in str(dim) for dim in of_array)
    variable_unnamed = all("_dim_" in str(dim) for dim in of_variable)
    if len(of_array) != len(of_variable) or not (array_unnamed or variable_unnamed):
        return array
    if of_array and array_unnamed and set(of_array) <= set(array.coords):
        array = array.sortby(of_array)  # automatic labels are positions
    if not (array_unnamed and variable_unnamed):
        array = array.drop_vars(of_array, errors="ignore")  # the labels cannot be compared
    return array.rename(dict(zip(of_array, of_variable, strict=True)))


def _stein_misfit(trace: Trace, pair: _Pair) -> float:
    """Return how far the scores s are from being those along the variable x.

    By Stein's identity, 1 + x s and 2 x + x² s have mean zero for the right one. This is the sum
    of their squared means, each over its variance.
    """
    reader = reader_for(trace)
    rows = evenly_spaced(trace.size, TESTED_DRAWS)
    x = reader.read_rows([pair.variable.grid(TESTED_ELEMENTS).columns], rows)
    s = reader.read_rows([pair.array.grid(TESTED_ELEMENTS).columns], rows)
    with np.errstate(all="ignore"):
        x = x - np.nanmean(x, axis=0)
        h = np.hstack([1 + x * s, 2 * x + x * x * s])
        return float(np.nansum(np.nanmean(h, axis=0) ** 2 / np.nanvar(h, axis=0)))
