"""The posterior in one standard form, so that how it was stored cannot change a result."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import listed
from ._containers import required_groups

SAMPLE_DIMS = ("chain", "draw")
HELD_NUMBERS = 2**22  # 32 MB of a lazy posterior are read once; the rest is read pass by pass


@dataclass(frozen=True)
class Trace:
    """The caller's container, and its posterior with chains and draws in label order."""

    container: Any
    groups: dict[str, xr.Dataset]  # as given
    stored: xr.Dataset  # the posterior in standard form, with nothing read
    posterior: xr.Dataset  # the same, with its smaller variables in memory
    labels: tuple[Array, Array]  # of the chain and the draw, each (chain, draw)

    @classmethod
    def read(cls, idata: Any) -> "Trace":
        groups = required_groups(idata, "idata")
        given = groups["posterior"]
        if "cube_weight" in given.variables or "cube_weights" in given.attrs:
            raise ValueError(
                "idata is already weighted or thinned, so its draws are not a Markov chain. "
                "Pass the original result of pm.sample."
            )
        stored, labels = _as_chains(given)
        trace = cls(idata, groups, stored, stored, labels)
        if not trace.size or not trace.names:
            raise ValueError("idata has no posterior draws. Pass the result of pm.sample.")
        return replace(trace, posterior=_held(stored, trace.drawn))

    @property
    def shape(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def drawn(self) -> list[str]:
        """The variables that hold numbers for each draw."""
        return sorted(
            str(name)
            for name, array in self.posterior.data_vars.items()
            if set(SAMPLE_DIMS) <= set(array.dims) and array.dtype.kind in "biuf" and array.size
        )

    @cached_property
    def names(self) -> list[str]:
        """Those that people summarise, which leaves out the likes of `tau_log__`."""
        return [name for name in self.drawn if not name.endswith("__")] or self.drawn

    def select(self, var_names: Any) -> list[str]:
        """Return the variables that `var_names` picks."""
        return self.names if var_names is None else pick_names(var_names, self.names)

    def conform(self, array: xr.DataArray, coords: Any) -> xr.DataArray:
        """Put an array with the coordinates of a group of all the draws into the standard form."""
        dataset = coords.to_dataset().assign(__value__=array.variable)
        return (self.locate(dataset) or dataset)["__value__"]

    def locate(self, group: xr.Dataset) -> xr.Dataset | None:
        """Return a group with its draws matched to the posterior's, or None if it lacks some."""
        given = self.groups["posterior"]
        dims = [dim for dim in SAMPLE_DIMS if dim in given.dims] or given["draw"].dims
        if all(d in group.dims and given.get_index(d).equals(group.get_index(d)) for d in dims):
            return _as_chains(group)[0]
        if not set(SAMPLE_DIMS) <= set(group.dims):
            return None
        positions = {}
        for dim in SAMPLE_DIMS:
            index = group.get_index(dim)
            if not index.is_unique:
                return None
            positions[dim] = index.get_indexer(self.posterior.get_index(dim))
        return group.isel(positions) if all(p.min() >= 0 for p in positions.values()) else None


def pick_names(var_names: Any, names: list[str]) -> list[str]:
    """Return the names that `var_names` picks; as in ArviZ, "~name" leaves one out."""
    asked = [str(name) for name in ([var_names] if np.isscalar(var_names) else var_names)]
    barred = {name[1:] for name in asked if name not in names and name.startswith("~")}
    wanted = {name for name in asked if name in names or not name.startswith("~")}
    if unknown := (wanted | barred) - set(names):
        raise ValueError(
            f"var_names has {listed(sorted(unknown))}, which the posterior does not. "
            f"Choose from {listed(names)}."
        )
    if not asked or not (chosen := sorted((wanted or set(names)) - barred)):
        raise ValueError("var_names leaves no variable. Name at least one, or pass None.")
    return chosen


def _held(posterior: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Return the posterior with as many variables in memory as HELD_NUMBERS allows."""
    sizes = {name: posterior.variables[name].size for name in names}
    names = sorted(names, key=sizes.__getitem__)
    count = np.searchsorted(np.cumsum([sizes[name] for name in names]), HELD_NUMBERS)
    with suppress(Exception):  # the pass that meets an unreadable part will say where it is
        return posterior.assign(posterior[names[:count]].compute().data_vars.variables)
    return posterior


def _as_chains(dataset: xr.Dataset) -> tuple[xr.Dataset, tuple[Array, Array]]:
    """Return the dataset over chain and draw in label order, and each draw's labels."""
    if "draw" in dataset.coords and dataset["draw"].dims not in [("draw",), ()]:
        return _unstacked(dataset)
    if "draw" not in dataset.dims:
        raise ValueError(
            f"The posterior needs the dimensions 'chain' and 'draw', but has {list(dataset.dims)}. "
            "Rename them with .rename(...)."
        )
    if "chain" not in dataset.dims:
        dataset = dataset.expand_dims("chain")
    for dim in SAMPLE_DIMS:
        index = dataset.get_index(dim)
        if index.is_unique and not index.is_monotonic_increasing:
            dataset = dataset.isel({dim: index.argsort()})
    chain, draw = (np.asarray(dataset.get_index(dim)) for dim in SAMPLE_DIMS)
    chain, draw = np.broadcast_arrays(chain[:, None], draw)
    return dataset, (chain, draw)


def _unstacked(dataset: xr.Dataset) -> tuple[xr.Dataset, tuple[Array, Array]]:
    """Undo `az.extract`. Draws that do not fill a chain-by-draw table become one chain."""
    (dim,) = dataset["draw"].dims
    draw = dataset["draw"].values
    chain = np.broadcast_to(dataset["chain"].values if "chain" in dataset.coords else 0, draw.shape)
    order = np.lexsort((draw, chain))
    _, lengths = np.unique(chain, return_counts=True)
    if (lengths == lengths[0]).all() and not np.ptp(draw[order].reshape(len(lengths), -1), 0).any():
        order = order.reshape(len(lengths), -1)
    else:
        order = order[None]
    flat = dataset.drop_vars([dim, *SAMPLE_DIMS], errors="ignore")
    return flat.isel({dim: xr.Variable(SAMPLE_DIMS, order)}), (chain[order], draw[order])
