"""InferenceData, DataTree and bare Datasets, all seen as a dictionary of groups.

ArviZ 0.x keeps its groups (posterior, sample_stats and so on) in an InferenceData, and ArviZ 1.x in
an xarray DataTree. The rest of the package sees neither.
"""

import importlib
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr

from .._upstream import is_inference_data
from ._names import with_original_names, with_text_names
from ._repeated_dims import ignoring_repeats, rejoin_repeats, separate_repeats

ARVIZ_1 = not az.__version__.startswith("0.")
SAMPLE_DIMS = ("chain", "draw")

Groups = dict[str, xr.Dataset]


@ignoring_repeats()
def groups_of(data: Any) -> Groups | None:
    """Return the groups by name, or None if `data` is no container that we know.

    A Dataset, a DataArray or a single node of a tree counts as the posterior.
    """
    if isinstance(data, xr.DataArray):
        groups = {"posterior": data.to_dataset(name="x" if data.name is None else data.name)}
    elif isinstance(data, xr.Dataset):
        groups = {"posterior": data}
    elif isinstance(data, xr.DataTree) and data.is_leaf and data.has_data:
        groups = {"posterior": data.to_dataset()}
    elif isinstance(data, xr.DataTree):
        groups = {node.relative_to(data): node.to_dataset() for node in data.descendants}
    elif is_inference_data(data):
        groups = {name: data[name] for name in data.groups()}
    else:
        return None
    return {name: with_text_names(separate_repeats(group)) for name, group in groups.items()}


def only_group(groups: Groups, argument: str) -> xr.Dataset:
    """Return the Dataset that `groups_of` made of an argument which must not have several."""
    if list(groups) != ["posterior"]:
        raise TypeError(f"{argument} has the groups {list(groups)}. Pass one of them.")
    return groups["posterior"]


def groups_with_posterior(data: Any, argument: str) -> Groups:
    """Return the groups of an argument that must hold a posterior."""
    groups = groups_of(data)
    if groups is None:
        raise TypeError(
            f"{argument} must be an InferenceData, DataTree, Dataset or DataFrame, got "
            f"{type(data).__name__}. For arrays, use pymc_cubethin.core."
        )
    if "posterior" not in groups or not groups["posterior"].data_vars:
        raise ValueError(
            f"{argument} has no posterior draws; its groups are {list(groups)}. "
            "Pass the result of pm.sample."
        )
    return groups


@ignoring_repeats()
def container_like(original: Any, groups: Groups) -> Any:
    """Return the groups in the same kind of container as `original`. This undoes `groups_of`."""
    groups = {name: with_original_names(rejoin_repeats(group)) for name, group in groups.items()}
    posterior = groups["posterior"]
    if isinstance(original, xr.Dataset):
        return posterior
    if isinstance(original, xr.DataArray):
        (array,) = posterior.data_vars.values()
        return array.assign_attrs(posterior.attrs)
    if not isinstance(original, xr.DataTree):
        return az.InferenceData(attrs=dict(original.attrs), **groups)
    if original.is_leaf:
        return xr.DataTree(posterior, name=original.name)
    root = original.to_dataset().drop_dims(SAMPLE_DIMS, errors="ignore").copy(deep=True)
    return xr.DataTree.from_dict({"/": root, **groups}, name=original.name)


def is_on_dask(dataset: xr.Dataset) -> bool:
    """Tell whether any variable is backed by Dask."""
    return any(variable.chunks is not None for variable in dataset.variables.values())


def labeller() -> Any:
    """Return ArviZ's default labeller."""
    module = importlib.import_module("arviz_base.labels" if ARVIZ_1 else "arviz.labels")
    return module.BaseLabeller()


class Element(NamedTuple):
    """One scalar of a variable."""

    label: str  # as ArviZ writes it: "theta[a]"
    position: dict[Hashable, int]  # for `isel`


def elements(array: xr.DataArray, sample_dims: Sequence[Hashable]) -> Iterator[Element]:
    """Yield the elements of a variable, in C order over its dimensions other than these."""
    dims = [dim for dim in array.dims if dim not in sample_dims]
    indexes = {dim: array.get_index(dim) for dim in dims}
    make_label = labeller().make_label_flat
    for index in np.ndindex(*(array.sizes[dim] for dim in dims)):
        position = dict(zip(dims, index, strict=True))
        coords = {dim: indexes[dim][k] for dim, k in position.items()}
        yield Element(make_label(array.name, coords, position), position)
