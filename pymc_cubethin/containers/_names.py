"""Variables whose names are not strings, such as the columns 0, 1, 2 of a DataFrame.

Inside the package every name is a string. Results, and the caller's functions, get the original
names back.
"""

from collections.abc import Hashable

import xarray as xr


class _NameAsText(str):
    """The text of a name, which remembers what it stands for."""

    original: Hashable


def with_text_names(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with each variable named by a string."""
    renamed = {}
    for name in dataset.data_vars:
        if not isinstance(name, str):
            renamed[name] = _NameAsText(name)
            renamed[name].original = name
    return dataset.rename_vars(renamed) if renamed else dataset


def with_original_names(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `with_text_names`."""
    renamed = {name: name.original for name in dataset.data_vars if isinstance(name, _NameAsText)}
    return dataset.rename_vars(renamed) if renamed else dataset
