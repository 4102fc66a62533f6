"""Control variates that the caller supplies: their own values, and Gibbs conditional means."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core._warnings import listed
from ._alignment import in_automatic_order
from ._columns import Columns, width
from ._run import SAMPLE_DIMS, Run


@dataclass(frozen=True)
class GivenControls:
    """The control variates `own`, then `variables` less their conditional `means`."""

    own: list[Columns]
    variables: list[Columns]
    means: list[Columns]
    holders: set[str]  # posterior variables that hold such means

    @classmethod
    def read(cls, run: Run, own: Any, means: Any) -> "GivenControls":
        """Check the caller's arguments against the posterior. A string names a set."""
        columns = [] if isinstance(own, str) else [_own_control_variates(run, own)]
        if means is None:
            return cls(columns, [], [], set())
        return cls(columns, *_conditional_means(run, means))

    @property
    def width(self) -> int:
        return width(self.own + self.variables)


def _own_control_variates(run: Run, values: Any) -> Columns:
    """Return the caller's control variates, given over the posterior's chain and draw."""
    given, what = run.groups["posterior"], "control_variates"
    first = given[run.names[0]]
    dims: list[Hashable] = [dim for dim in SAMPLE_DIMS if dim in first.dims]
    dims = dims or list(given["draw"].dims)  # stacked by az.extract
    sizes = tuple(given.sizes[dim] for dim in dims)
    if not isinstance(values, xr.DataArray):
        array = np.asarray(None if isinstance(values, Mapping) else values)
        if array.shape[: len(dims)] != sizes:
            raise ValueError(
                f"{what} must be 'auto', 'score', 'diagonal', 'full' or an array whose shape "
                f"starts with {tuple(dims)} = {sizes}; got {type(values).__name__} {array.shape}."
            )
        further = [f"cube_dim_{k}" for k in range(array.ndim - len(dims))]
        values = xr.DataArray(array, dims=[*dims, *further])
    elif not set(dims) <= set(values.dims):
        raise ValueError(f"{what} must have the dimensions {tuple(dims)}, got {values.dims}.")
    values = _matched(what, values, given, dims)
    private = {dim: f"cube_{dim}" for dim in values.dims if dim not in dims}  # may clash with ours
    conformed = run.conform(xr.DataArray(values.variable).rename(private))
    return Columns.whole(what, conformed, private.values())


def _conditional_means(run: Run, means: Any) -> tuple[list[Columns], list[Columns], set[str]]:
    """Return the covered variables, their conditional means, and the variables that hold means."""
    given = run.groups["posterior"]
    if callable(means) and not isinstance(means, Mapping):
        means = means(given.copy(deep=True))  # the function may work in place
    if not isinstance(means, Mapping) or not means:
        raise TypeError(
            "conditional_means must be a non-empty mapping from variable name to its mean given "
            "the rest, or a function of the posterior that returns one; "
            f"got {type(means).__name__}."
        )
    variables, expected, holders = [], [], set()
    for name in sorted(means, key=str):
        what, mean = f"conditional_means[{name!r}]", means[name]
        for needed in (name, mean) if isinstance(mean, str) else (name,):
            if needed not in run.names:
                raise ValueError(
                    f"{what}: the posterior has no variable {needed!r}. "
                    f"Choose from {listed(run.names)}."
                )
        if isinstance(mean, str):
            holders.add(mean)
            mean = _renamed_like(given[mean], given[name])
        like = given[name]
        mean = _shaped_like(what, mean, like)
        array = run.conform(_matched(what, mean, given, list(like.dims)))
        variables.append(Columns.sorted(name, run.posterior[name]))
        expected.append(Columns.sorted(name, array))
    return variables, expected, holders - set(means)


def _renamed_like(array: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Give a Deterministic without dims, which has `name_dim_0` and so on, the variable's."""
    own = in_automatic_order([dim for dim in array.dims if dim not in like.dims])
    theirs = [dim for dim in like.dims if dim not in array.dims]
    unnamed = [all("_dim_" in str(dim) for dim in dims) for dims in (own, theirs)]
    if len(own) != len(theirs) or not any(unnamed):
        return array
    theirs = in_automatic_order(theirs)
    array = array.sortby(own) if own and unnamed[0] and set(own) <= set(array.coords) else array
    if not all(unnamed):
        array = array.drop_vars(own, errors="ignore")
    return array.rename(dict(zip(own, theirs, strict=True)))


def _shaped_like(what: str, mean: Any, like: xr.DataArray) -> xr.DataArray:
    if isinstance(mean, xr.DataArray):
        if set(mean.dims) != set(like.dims):
            raise ValueError(f"{what} must have the dimensions {like.dims}, got {mean.dims}.")
        return mean
    if np.shape(mean) != like.shape:
        raise ValueError(
            f"{what} must be shaped like the variable, {like.dims} = {like.shape}; "
            f"got {np.shape(mean)}."
        )
    return xr.DataArray(mean if hasattr(mean, "dask") else np.asarray(mean), dims=like.dims)


def _matched(
    what: str, array: xr.DataArray, posterior: xr.Dataset, dims: list[Any]
) -> xr.DataArray:
    """Return the array with these dimensions matched to the posterior's, by label if it has any."""
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, got dtype {array.dtype}.")
    positions: dict[Hashable, Any] = {}
    for dim in dims:
        wanted, index = posterior.get_index(dim), array.get_index(dim)
        if dim in array.indexes and dim in posterior.indexes and not index.equals(wanted):
            positions[dim] = index.get_indexer(wanted) if index.is_unique else np.array([-1])
            if positions[dim].min() < 0:
                raise ValueError(f"{what} lacks some of the posterior's labels along {dim!r}.")
        elif len(index) != len(wanted):
            raise ValueError(
                f"{what} has {len(index)} entries along {dim!r}; the posterior has {len(wanted)}."
            )
    return array.isel(positions)
