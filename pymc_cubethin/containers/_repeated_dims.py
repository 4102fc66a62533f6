"""Variables like `cov` with dims ("k", "k"). PyMC stores them, and xarray can hardly index them.

Inside the package each repeat has a name of its own. Results get the caller's names back.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

AGAIN = "__again"


def distinct(dims: Sequence[Any]) -> list[Any]:
    """Return dimension names with a suffix on each repeat."""
    repeats = [dims[:k].count(dim) for k, dim in enumerate(dims)]
    return [
        dim if dim is None or not n else f"{dim}{AGAIN * n}"
        for dim, n in zip(dims, repeats, strict=True)
    ]


def separated(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with no repeats. Each new dimension has the labels of its original."""
    for name, variable in dict(dataset.variables).items():
        if (dims := distinct(variable.dims)) != list(variable.dims):
            labels = {
                new: dataset.get_index(old).to_flat_index().to_numpy()
                for new, old in zip(dims, variable.dims, strict=True)
                if new != old and old in dataset.indexes
            }
            dataset = dataset.assign({name: _with_dims(variable, dims)}).assign_coords(labels)
    return dataset


def rejoined(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `separated`."""
    if not (added := {dim for dim in dataset.dims if str(dim).endswith(AGAIN)}):
        return dataset
    dataset = dataset.drop_vars(added, errors="ignore")
    return dataset.assign({
        name: _with_dims(variable, [str(dim).replace(AGAIN, "") for dim in variable.dims])
        for name, variable in dataset.variables.items()
        if added & set(variable.dims)
    })  # fmt: skip


@contextmanager
def quietly() -> Iterator[None]:
    """Silence xarray, which repeats on every copy what the caller was told when sampling."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate dimension names")
        yield


def _with_dims(variable: xr.Variable, dims: list[Any]) -> xr.Variable:
    renamed = variable.copy(deep=False)  # which leaves stored values where they are
    renamed.dims = tuple(dims)
    return renamed
