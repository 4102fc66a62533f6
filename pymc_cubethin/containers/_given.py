"""Control variates that the caller supplies: their own values, scores and conditional means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import evenly_spaced
from ..core._options import choice
from ..core._warnings import listed
from ._alignment import in_automatic_order
from ._columns import Columns, width
from ._per_draw import matched, per_draw
from ._readers import reader_for
from ._trace import Trace

UNCONSTRAINED = "unconstrained_posterior"
TESTED_DRAWS, TESTED_ELEMENTS = 2000, 32


@dataclass(frozen=True)
class Paired:
    """Some variables, and for each an array like it."""

    variables: list[Columns] = field(default_factory=list)
    arrays: list[Columns] = field(default_factory=list)
    holders: set[str] = field(default_factory=set)  # posterior variables that hold such arrays


@dataclass(frozen=True)
class GivenControls:
    own: list[Columns]
    means: Paired
    scores: Paired
    derived: list[str] | None  # the variables whose means the model is to give; None for all

    @classmethod
    def read(cls, trace: Trace, own: Any, means: Any, scores: Any) -> "GivenControls":
        """Check the caller's arguments against the posterior. A string names a set."""
        derived: list[str] | None = []
        if isinstance(means, str):
            choice("conditional_means", means, ["auto"], ", a mapping or a function")
            means = derived = None
        elif isinstance(means, Mapping) and "auto" not in trace.drawn:
            derived = [name for name, m in means.items() if isinstance(m, str) and m == "auto"]
            means = {k: m for k, m in means.items() if k not in derived} or (
                None if derived else {}
            )
        return cls(
            [] if isinstance(own, str) else [per_draw(trace, "control_variates", own)],
            _paired(trace, "conditional_means", "its mean given the rest", means, xr.Dataset()),
            _paired(trace, "scores", "the gradient along it", scores, unconstrained(trace)),
            derived,
        )

    @property
    def width(self) -> int:
        """The number of ready-made control variates."""
        return width(self.own + self.means.variables)

    @property
    def derives(self) -> bool:
        return self.derived != []

    @property
    def holders(self) -> set[str]:
        return self.means.holders | self.scores.holders


def unconstrained(trace: Trace) -> xr.Dataset:
    """Return the draws as the sampler saw them, in the standard form, if they were stored."""
    group = trace.groups.get(UNCONSTRAINED, xr.Dataset())
    return (trace.locate(group) if group.data_vars else None) or xr.Dataset()


def _paired(trace: Trace, argument: str, meaning: str, arrays: Any, others: xr.Dataset) -> Paired:
    """Match a mapping from variables of the posterior, or of `others`, to arrays like them."""
    if arrays is None:
        return Paired()
    posterior = given = trace.groups["posterior"]
    if further := [str(name) for name in others.data_vars if name not in posterior]:
        given = posterior.merge(
            trace.groups[UNCONSTRAINED][further], join="left", compat="override"
        )
    if callable(arrays) and not isinstance(arrays, Mapping):
        arrays = arrays(given.copy(deep=True))  # the function may work in place
    if isinstance(arrays, xr.DataTree):
        arrays = arrays.to_dataset()
    if not isinstance(arrays, Mapping) or not arrays:
        raise TypeError(
            f"{argument} must be a non-empty mapping from variable name to {meaning}, or a "
            f"function of the posterior that returns one; got {type(arrays).__name__}."
        )
    found, known = Paired(), [*trace.drawn, *further]
    for name in sorted(arrays, key=str):
        what, array = f"{argument}[{name!r}]", arrays[name]
        for needed in (name, array) if isinstance(array, str) else (name,):
            if needed not in known:
                raise ValueError(
                    f"{what}: the posterior has no variable {needed!r}. "
                    f"Choose from {listed(known)}."
                )
        if isinstance(array, str):
            found.holders.update({array} - set(arrays))
            array = given[array]
        pairs = []
        for source, standard in (
            (trace.groups.get(UNCONSTRAINED), others),
            (posterior, trace.posterior),
        ):
            if source is not None and name in standard:
                try:
                    pairs.append(_pair(trace, what, array, source[name], standard[name]))
                except ValueError:
                    if not pairs and (source is posterior or name not in posterior):
                        raise
        variable, columns = (
            min(pairs, key=lambda pair: _miss(trace, *pair)) if pairs[1:] else pairs[0]
        )
        found.variables.append(variable)
        found.arrays.append(columns)
    return found


def _pair(
    trace: Trace, what: str, array: Any, like: xr.DataArray, standard: xr.DataArray
) -> tuple[Columns, Columns]:
    array = _renamed_like(array, like) if isinstance(array, xr.DataArray) else array
    array = matched(what, _shaped_like(what, array, like), like, list(like.dims))
    conformed = trace.conform(array, like.coords)
    return Columns.sorted(str(like.name), standard), Columns.sorted(str(like.name), conformed)


def _miss(trace: Trace, variable: Columns, scores: Columns) -> float:
    """Return how far scores are from being along this variable, when two groups have its name.

    Along the right one, the mean of x times the score is -1, and of x^2 times it, -2 E[x].
    """
    reader, rows = reader_for(trace), evenly_spaced(trace.size, TESTED_DRAWS)
    x, s = (
        reader.take(reader.read([c.grid(TESTED_ELEMENTS)[0]]), rows) for c in (variable, scores)
    )
    with np.errstate(all="ignore"):
        x = x - np.nanmean(x, 0)
        h = np.hstack([1 + x * s, 2 * x + x * x * s])
        return float(np.nansum(np.nanmean(h, 0) ** 2 / np.nanvar(h, 0)))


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
