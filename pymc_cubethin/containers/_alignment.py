"""Match stored variables to a model's, by dimension name and label."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core._layout import WAY_OUT, Axis, Layout
from ..core._warnings import listed
from ._columns import Columns
from ._labels import texts
from ._repeated_dims import distinct
from ._trace import SAMPLE_DIMS


def aligned(layout: Layout, array: xr.DataArray) -> Columns:
    """Return a stored variable with its dimensions and elements in the model's order."""
    name, named = layout.name, distinct([axis.name for axis in layout.axes])
    stored = [dim for dim in array.dims if dim not in SAMPLE_DIMS]
    if len(stored) != len(named):
        raise ValueError(
            f"{name!r} has {len(named)} dimensions in the model but {len(stored)} in idata. "
            + WAY_OUT
        )
    others = iter(in_automatic_order([dim for dim in stored if dim not in named]))
    picks = {}
    for axis, own in zip(layout.axes, named, strict=True):
        dim = own if own in stored else next(others)
        if axis.length is not None and axis.length != array.sizes[dim]:
            raise ValueError(
                f"{name!r} has length {axis.length} along {dim!r} in the model but "
                f"{array.sizes[dim]} in idata. {WAY_OUT}"
            )
        picks[dim] = _label_positions(name, dim, array.get_index(dim), axis.labels)
    return Columns(name, array, picks)


def stored_data(
    groups: Mapping[str, xr.Dataset], group: str, layout: Layout
) -> tuple[Array, dict[str, int]] | None:
    """Return stored data in the model's order, and its length along each dimension that differs."""
    if layout.name not in groups.get(group, ()):
        return None
    array = groups[group][layout.name]
    if array.ndim != len(layout.axes):
        return array.values, {}
    changed = {
        str(axis.name): array.sizes[axis.name]
        for axis in layout.axes
        if axis.name in array.dims and not _fits(axis, array.get_index(axis.name))
    }
    axes = [Axis(a.name, None, None if a.name in changed else a.labels) for a in layout.axes]
    part = aligned(Layout(layout.name, tuple(axes)), array)
    return array.isel(part.indexers).transpose(*part.picks).values, changed


def _fits(axis: Axis, stored: pd.Index) -> bool:
    try:
        _label_positions("", axis.name, stored, axis.labels)
    except ValueError:
        return False
    return axis.length is None or bool(axis.length == len(stored))


def in_automatic_order(dims: list[Hashable]) -> list[Hashable]:
    """Sort dimensions like `x_dim_1`, `x_dim_0` by their number; leave others as they are."""
    numbers = [re.search(r"_dim_(\d+)$", str(dim)) for dim in dims]
    keys = {dim: int(match[1]) for dim, match in zip(dims, numbers, strict=True) if match}
    return sorted(dims, key=keys.__getitem__) if len(keys) == len(dims) else dims


def _label_positions(name: str, dim: Hashable, stored: pd.Index, labels: object) -> Array:
    """Return where each of the model's labels stands among the stored ones."""
    count = pd.RangeIndex(len(stored))
    wanted = count if labels is None else pd.Index(labels)
    if stored.equals(wanted) or texts(stored) == texts(wanted):
        return np.arange(len(stored))
    if stored.is_unique:
        as_text = pd.Index(texts(stored)), pd.Index(texts(wanted))
        # Labels 0, 1, 2... are what a variable gets when it has none, and mean positions.
        for have, want in ((stored, wanted), as_text, (stored, count)):
            if (
                have.is_unique
                and len(want) == len(have)
                and (at := have.get_indexer(want)).min() >= 0
            ):
                return at
    if wanted.equals(count):
        return np.arange(len(stored))
    raise ValueError(
        f"{name!r} has the labels {listed(wanted)} along {dim!r} in the model but "
        f"{listed(stored)} in idata. {WAY_OUT}"
    )
