"""InferenceData, DataTree and bare Datasets, all seen as a dictionary of groups."""

import importlib
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from .._upstream import is_inference_data
from ._repeated_dims import quietly, rejoined, separated

ARVIZ_1 = not az.__version__.startswith("0.")


@quietly()
def groups_of(data: Any) -> dict[str, xr.Dataset] | None:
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
    return {name: separated(group) for name, group in groups.items()}


def only_group(groups: dict[str, xr.Dataset], what: str) -> xr.Dataset:
    """Return the one Dataset that `groups_of` finds in anything but a container."""
    if list(groups) != ["posterior"]:
        raise TypeError(f"{what} has the groups {list(groups)}. Pass one of them.")
    return groups["posterior"]


def required_groups(data: Any, argument: str) -> dict[str, xr.Dataset]:
    """Return the groups of a container that must hold a posterior."""
    groups = groups_of(data)
    if groups is None:
        raise TypeError(
            f"{argument} must be an InferenceData, DataTree or Dataset, got "
            f"{type(data).__name__}. For arrays, use pymc_cubethin.core."
        )
    if "posterior" not in groups or not groups["posterior"].data_vars:
        raise ValueError(
            f"{argument} has no posterior draws; its groups are {list(groups)}. "
            "Pass the result of pm.sample."
        )
    return groups


@quietly()
def like(original: Any, groups: dict[str, xr.Dataset]) -> Any:
    """Return the groups in the same kind of container as `original`."""
    groups = {name: rejoined(group) for name, group in groups.items()}
    if isinstance(original, xr.Dataset):
        return groups["posterior"]
    if isinstance(original, xr.DataArray):
        (array,) = groups["posterior"].data_vars.values()
        return array.assign_attrs(groups["posterior"].attrs)
    if not isinstance(original, xr.DataTree):
        return az.InferenceData(attrs=dict(original.attrs), **groups)
    if original.is_leaf:
        return xr.DataTree(groups["posterior"], name=original.name)
    root = original.to_dataset().drop_dims(["chain", "draw"], errors="ignore").copy(deep=True)
    return xr.DataTree.from_dict({"/": root, **groups}, name=original.name)


def is_lazy(dataset: xr.Dataset) -> bool:
    """Tell whether any variable is backed by Dask."""
    return any(variable.chunks is not None for variable in dataset.variables.values())


def labeller() -> Any:
    """Return ArviZ's default labeller."""
    return importlib.import_module(
        "arviz_base.labels" if ARVIZ_1 else "arviz.labels"
    ).BaseLabeller()


def element_labels(
    array: xr.DataArray, sample_dims: Sequence[Hashable]
) -> Iterator[tuple[str, dict[Hashable, int]]]:
    """Yield each element's label, as ArviZ writes it, and its position."""
    dims, label = [dim for dim in array.dims if dim not in sample_dims], labeller().make_label_flat
    indexes = {dim: array.get_index(dim) for dim in dims}
    for at in np.ndindex(*(array.sizes[dim] for dim in dims)):
        positions = dict(zip(dims, at, strict=True))
        labels = {dim: indexes[dim][k] for dim, k in positions.items()}
        yield label(array.name, labels, positions), positions
