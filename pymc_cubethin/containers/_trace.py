"""The caller's posterior in one standard form, so that how it was stored cannot change a result.

In that form it has the dimensions chain and draw, each in the order of its labels. A *row* is a
position in those chains laid end to end.
"""

from collections.abc import Collection, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core._checks import is_real
from ..core._warnings import listed
from ._containers import SAMPLE_DIMS, Groups, groups_with_posterior
from ._format import WEIGHT, WEIGHTS_COPY
from ._roles import is_bookkeeping, is_private
from .tables._results import is_table_result
from .tables._table import Table

HELD_NUMBERS = 2**22  # 32 MB of a lazy posterior are read once; the rest is read pass by pass


class DrawLabels(NamedTuple):
    """What the caller calls each draw of the standard form. Both are (chain, draw)."""

    chain: Array
    draw: Array


@dataclass(frozen=True)
class Trace:
    """The caller's container, and its posterior in the standard form."""

    container: Any
    groups: Groups  # as given
    stored: xr.Dataset  # the posterior in standard form, with nothing read from a file
    posterior: xr.Dataset  # the same, with its smaller variables in memory
    labels: DrawLabels
    table: Table | None  # if the container is a DataFrame

    @classmethod
    def read(cls, idata: Any) -> "Trace":
        """Check that `idata` holds draws that have not been thinned or weighted."""
        table = Table.read(idata) if isinstance(idata, pd.DataFrame) else None
        groups = groups_with_posterior(table.posterior if table else idata, "idata")
        posterior = groups["posterior"]
        if (
            WEIGHT in posterior.variables
            or WEIGHTS_COPY in posterior.attrs
            or is_table_result(idata)
        ):
            raise ValueError(
                "idata is already weighted or thinned, so its draws are not a Markov chain. "
                "Pass the draws as the sampler gave them."
            )
        stored, labels = _standard_form(posterior)
        trace = cls(idata, groups, stored, stored, labels, table)
        if not trace.size or not trace.names:
            raise ValueError("idata has no posterior draws. Pass the result of pm.sample.")
        return replace(trace, posterior=_with_small_variables_loaded(stored, trace.drawn))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @property
    def size(self) -> int:
        """N, the number of draws in all chains."""
        return self.shape[0] * self.shape[1]

    @cached_property
    def drawn(self) -> list[str]:
        """The variables that hold numbers for each draw, sorted."""
        return sorted(
            str(name)
            for name, array in self.posterior.data_vars.items()
            if set(SAMPLE_DIMS) <= set(array.dims) and is_real(array) and array.size
        )

    @cached_property
    def names(self) -> list[str]:
        """Those of them that people summarise, which leaves out the likes of `tau_log__`."""
        return [name for name in self.drawn if not is_private(name)] or self.drawn

    @cached_property
    def parameters(self) -> list[str]:
        """Those again, without a sampler's bookkeeping. PyMC puts none among its variables."""
        if self.made_by_pymc:
            return self.names
        return [
            name for name in self.names if not is_bookkeeping(self.posterior[name])
        ] or self.names

    @property
    def given_sample_dims(self) -> list[Hashable]:
        """The dimensions that the draws lie along as given: one, if `az.extract` stacked them."""
        given = self.groups["posterior"]
        return [dim for dim in SAMPLE_DIMS if dim in given.dims] or list(given["draw"].dims)

    @property
    def sample_stats(self) -> xr.Dataset:
        """That group as given, or an empty one."""
        return self.groups.get("sample_stats", xr.Dataset())

    @property
    def made_by_pymc(self) -> bool:
        """Whether PyMC made the trace, or nutpie, which nearly always samples PyMC's models."""
        return bool(self.libraries & {"pymc", "nutpie"})

    @property
    def libraries(self) -> set[Any]:
        """The names of the libraries that say that they made its groups."""
        return {group.attrs.get("inference_library") for group in self.groups.values()}

    @property
    def made_by_bambi(self) -> bool:
        """Whether Bambi made the posterior. It changes some variables after sampling them."""
        return self.posterior.attrs.get("modeling_interface") == "bambi"

    def select(self, var_names: Any, carried: Collection[str] = ()) -> list[str]:
        """Return the variables that `var_names` picks; by default, the parameters not `carried`."""
        if var_names is not None:
            if self.table:
                self.table.refuse_labels(np.atleast_1d(var_names).tolist())
            return pick_names(var_names, self.names)
        return [name for name in self.parameters if name not in carried] or self.parameters

    def locate(self, group: xr.Dataset) -> xr.Dataset | None:
        """Return another group in the posterior's standard form, or None if it lacks some draws."""
        given = self.groups["posterior"]
        if all(
            dim in group.dims and given.get_index(dim).equals(group.get_index(dim))
            for dim in self.given_sample_dims
        ):
            return _standard_form(group)[0]

        positions = {}
        for dim in SAMPLE_DIMS:
            if dim not in group.dims or not group.get_index(dim).is_unique:
                return None
            positions[dim] = group.get_index(dim).get_indexer(self.posterior.get_index(dim))
            if positions[dim].min() < 0:
                return None
        return group.isel(positions)

    def conform(self, array: xr.DataArray, coords: Any) -> xr.DataArray:
        """Put an array into the standard form. It lies like a group that has these `coords`."""
        group = coords.to_dataset().assign(__value__=array.variable)
        return (self.locate(group) or group)["__value__"]


def pick_names(var_names: Any, names: list[str], argument: str = "var_names") -> list[str]:
    """Return the `names` that `var_names` picks, sorted. As in ArviZ, "~name" leaves one out."""
    asked = [str(name) for name in ([var_names] if np.isscalar(var_names) else var_names)]
    negated = {name for name in asked if name.startswith("~") and name not in names}
    excluded = {name[1:] for name in negated}
    included = set(asked) - negated

    unknown = (included | excluded) - set(names)
    if unknown:
        raise ValueError(
            f"{argument} has {listed(sorted(unknown))}, which the posterior does not. "
            f"Choose from {listed(names)}."
        )
    chosen = sorted((included or set(names)) - excluded)
    if not asked or not chosen:
        raise ValueError(f"{argument} leaves no variable. Name at least one, or pass None.")
    return chosen


def _with_small_variables_loaded(posterior: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Return the posterior with as many of these variables in memory as HELD_NUMBERS allows."""
    sizes = {name: posterior.variables[name].size for name in names}
    smallest_first = sorted(names, key=sizes.__getitem__)
    total_sizes = np.cumsum([sizes[name] for name in smallest_first])
    small = smallest_first[: np.searchsorted(total_sizes, HELD_NUMBERS)]
    with suppress(Exception):  # the pass that meets an unreadable part will say where it is
        return posterior.assign(posterior[small].compute().data_vars.variables)
    return posterior


def _standard_form(dataset: xr.Dataset) -> tuple[xr.Dataset, DrawLabels]:
    """Return the dataset over chain and draw in label order, and each draw's labels."""
    is_stacked = "draw" in dataset.coords and dataset["draw"].dims not in [("draw",), ()]
    if is_stacked:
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
    chains = np.asarray(dataset.get_index("chain"))
    draws = np.asarray(dataset.get_index("draw"))
    return dataset, DrawLabels(*np.broadcast_arrays(chains[:, None], draws))


def _unstacked(dataset: xr.Dataset) -> tuple[xr.Dataset, DrawLabels]:
    """Undo `az.extract`. Draws that do not fill a chain-by-draw table become one chain."""
    (stacked_dim,) = dataset["draw"].dims
    draws = dataset["draw"].values
    chains = dataset["chain"].values if "chain" in dataset.coords else 0
    chains = np.broadcast_to(chains, draws.shape)
    order = np.lexsort((draws, chains))

    _, lengths = np.unique(chains, return_counts=True)
    fills_a_table = (lengths == lengths[0]).all()
    if fills_a_table:
        table = draws[order].reshape(len(lengths), -1)
        fills_a_table = (table == table[0]).all()
    order = order.reshape(len(lengths) if fills_a_table else 1, -1)

    flat = dataset.drop_vars([stacked_dim, *SAMPLE_DIMS], errors="ignore")
    by_chain = flat.isel({stacked_dim: xr.Variable(SAMPLE_DIMS, order)})
    return by_chain, DrawLabels(chains[order], draws[order])
