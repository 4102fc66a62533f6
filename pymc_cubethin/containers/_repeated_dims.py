"""Variables like `cov` with dims ("k", "k"). PyMC stores them, and xarray can hardly index them.

Inside the package each repeat has a name of its own, ("k", "k__again"). Results get the caller's
names back.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

SUFFIX = "__again"


def distinct_dims(dims: Sequence[Any]) -> list[Any]:
    """Return the names with one more suffix on each repeat. None, for no name, stays."""
    names = []
    for k, dim in enumerate(dims):
        earlier = dims[:k].count(dim)
        names.append(f"{dim}{SUFFIX * earlier}" if earlier and dim is not None else dim)
    return names


def separate_repeats(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with no repeats. Each new dimension has the labels of its original."""
    for name, variable in dict(dataset.variables).items():
        dims = distinct_dims(variable.dims)
        if dims == list(variable.dims):
            continue
        labels = {
            new: dataset.get_index(old).to_flat_index().to_numpy()
            for new, old in zip(dims, variable.dims, strict=True)
            if new != old and old in dataset.indexes
        }
        dataset = dataset.assign({name: _with_dims(variable, dims)}).assign_coords(labels)
    return dataset


def rejoin_repeats(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `separate_repeats`."""
    added = {dim for dim in dataset.dims if str(dim).endswith(SUFFIX)}
    if not added:
        return dataset
    dataset = dataset.drop_vars(added, errors="ignore")
    restored = {
        name: _with_dims(variable, [str(dim).replace(SUFFIX, "") for dim in variable.dims])
        for name, variable in dataset.variables.items()
        if added & set(variable.dims)
    }
    return dataset.assign(restored)


@contextmanager
def ignoring_repeats() -> Iterator[None]:
    """Silence xarray, which says on every copy what the caller was told when sampling."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate dimension names")
        yield


def _with_dims(variable: xr.Variable, dims: list[Any]) -> xr.Variable:
    renamed = variable.copy(deep=False)  # which leaves stored values where they are
    renamed.dims = tuple(dims)
    return renamed
