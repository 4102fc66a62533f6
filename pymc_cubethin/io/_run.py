"""The posterior in one standard form, so that how it was stored cannot change a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core._arrays import Array
from ..core._warnings import listed
from ._containers import required_groups

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Source:
    """The caller's container, and its posterior with chains and draws in label order."""

    container: Any
    groups: dict[str, xr.Dataset]  # as given
    posterior: xr.Dataset
    labels: tuple[Array, Array]  # of the chain and the draw, each (chain, draw)

    @classmethod
    def read(cls, idata: Any) -> "Source":
        groups = required_groups(idata, "idata")
        given = groups["posterior"]
        if "cube_weight" in given.variables or "cube_weights" in given.attrs:
            raise ValueError(
                "idata is already weighted or thinned, so its draws are not a Markov chain. "
                "Pass the original result of pm.sample."
            )
        posterior, labels = _as_chains(given)
        source = cls(idata, groups, posterior, labels)
        if not source.size or not source.names:
            raise ValueError("idata has no posterior draws. Pass the result of pm.sample.")
        return source

    @property
    def shape(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def names(self) -> list[str]:
        """The numeric variables that people summarise, which leaves out those like `tau_log__`."""
        drawn = sorted(
            str(name)
            for name, array in self.posterior.data_vars.items()
            if set(SAMPLE_DIMS) <= set(array.dims) and array.dtype.kind in "biuf" and array.size
        )
        return [name for name in drawn if not name.endswith("__")] or drawn

    def select(self, var_names: Any) -> list[str]:
        """Return the variables that `var_names` picks."""
        return self.names if var_names is None else pick_names(var_names, self.names)

    def conform(self, array: xr.DataArray) -> xr.DataArray:
        """Put an array that is laid out like the given posterior into the standard form."""
        given = self.groups["posterior"]
        dataset = given.drop_vars(list(given.data_vars)).assign(__value__=array.variable)
        return _as_chains(dataset)[0]["__value__"]

    def locate(self, group: xr.Dataset) -> xr.Dataset | None:
        """Return a group with its draws matched to the posterior's, or None if it lacks some."""
        given = self.groups["posterior"]
        if all(given.get_index(dim).equals(group.get_index(dim)) for dim in SAMPLE_DIMS):
            return _as_chains(group)[0]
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


def take_rows(dataset: xr.Dataset, rows: Array) -> xr.Dataset:
    """Return sorted rows of the flattened chains as one chain, reading nothing else."""
    chains, draws = np.divmod(rows, dataset.sizes["draw"])
    used, starts = np.unique(chains, return_index=True)
    places = [
        {"chain": chain, "draw": _as_slice(part)}
        for chain, part in zip(used, np.split(draws, starts[1:]), strict=True)
    ]

    def taken(variable: xr.Variable) -> xr.Variable:
        if not set(SAMPLE_DIMS) & set(variable.dims):
            return variable.copy()
        sizes = {dim: dataset.sizes[dim] for dim in SAMPLE_DIMS} | dict(variable.sizes)
        if len(sizes) > variable.ndim:
            variable = variable.to_base_variable().set_dims(sizes)
        joined = xr.Variable.concat([variable.isel(place) for place in places], "draw")
        joined.attrs, joined.encoding = dict(variable.attrs), {}
        return joined.set_dims({"chain": 1, **joined.sizes}).transpose(*SAMPLE_DIMS, ...)

    coords = {k: taken(v.variable) for k, v in dataset.coords.items() if k not in SAMPLE_DIMS}
    result = xr.Dataset(
        {name: taken(array.variable) for name, array in dataset.data_vars.items()},
        attrs=dict(dataset.attrs),
    )
    fixed = dataset.drop_dims(SAMPLE_DIMS).coords.copy(deep=True)  # with their indexes
    result = result.assign_coords(fixed).assign_coords(chain=[0], draw=np.arange(len(rows)))
    return result.assign_coords({k: v for k, v in coords.items() if k not in fixed})


def _as_slice(positions: Array) -> Array | slice:
    consecutive = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions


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
