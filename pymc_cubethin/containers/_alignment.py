"""Match stored variables to a model's, by dimension name and label.

People transpose, sort and save a posterior before they thin it. The model's density needs each
variable laid out as the model defines it.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ..core._layout import WAY_OUT, Axis, Layout
from ..core._warnings import listed
from ._columns import Columns
from ._containers import SAMPLE_DIMS
from ._labels import in_automatic_order, label_texts
from ._repeated_dims import distinct_dims


class StoredData(NamedTuple):
    """Data of a model, as the trace holds it."""

    values: Array  # in the model's order
    changed_dims: dict[str, int]  # where the model's labels or length now differ: the stored length


def aligned(layout: Layout, array: xr.DataArray) -> Columns:
    """Return a stored variable with its dimensions and elements in the model's order."""
    name = layout.name
    model_dims = distinct_dims([axis.name for axis in layout.axes])
    stored_dims = [dim for dim in array.dims if dim not in SAMPLE_DIMS]
    if len(stored_dims) != len(model_dims):
        raise ValueError(
            f"{name!r} has {len(model_dims)} dimensions in the model but {len(stored_dims)} in "
            f"idata. {WAY_OUT}"
        )

    # Dimensions that have no name in common are paired in order.
    unpaired = iter(in_automatic_order([dim for dim in stored_dims if dim not in model_dims]))
    picks = {}
    for axis, model_dim in zip(layout.axes, model_dims, strict=True):
        dim = model_dim if model_dim in stored_dims else next(unpaired)
        if axis.length is not None and axis.length != array.sizes[dim]:
            raise ValueError(
                f"{name!r} has length {axis.length} along {dim!r} in the model but "
                f"{array.sizes[dim]} in idata. {WAY_OUT}"
            )
        positions = _label_positions(array.get_index(dim), axis)
        if positions is None:
            raise _other_labels(name, dim, array.get_index(dim), axis)
        picks[dim] = positions
    return Columns(name, array, picks)


def stored_data(groups: Mapping[str, xr.Dataset], group: str, layout: Layout) -> StoredData | None:
    """Return the copy of a model's data that is in this group of the trace, if there is one."""
    if layout.name not in groups.get(group, ()):
        return None
    array = groups[group][layout.name]
    if array.ndim != len(layout.axes):
        return StoredData(array.values, {})

    changed = {
        str(axis.name): array.sizes[axis.name]
        for axis in layout.axes
        if axis.name in array.dims and not _fits(array.get_index(axis.name), axis)
    }
    axes = [
        Axis(name, None, None if name in changed else labels) for name, _, labels in layout.axes
    ]
    columns = aligned(Layout(layout.name, tuple(axes)), array)
    return StoredData(array.isel(columns.indexers).transpose(*columns.picks).values, changed)


def _fits(stored: pd.Index, axis: Axis) -> bool:
    same_length = axis.length is None or bool(axis.length == len(stored))
    return same_length and _label_positions(stored, axis) is not None


def _label_positions(stored: pd.Index, axis: Axis) -> Array | None:
    """Return where each of the model's labels stands among the stored ones, or None if not all do.

    The labels 0, 1, 2... are what a variable gets when it has none, and so mean positions.
    """
    numbers = pd.RangeIndex(len(stored))
    wanted = numbers if axis.labels is None else pd.Index(axis.labels)
    if stored.equals(wanted) or label_texts(stored) == label_texts(wanted):
        return np.arange(len(stored))

    readings = [
        (stored, wanted),
        (pd.Index(label_texts(stored)), pd.Index(label_texts(wanted))),  # a file changed the dtype
        (stored, numbers),  # the model got its labels after sampling
    ]
    for have, want in readings:
        if have.is_unique and len(want) == len(have):
            positions = have.get_indexer(want)
            if positions.min() >= 0:
                return positions
    return np.arange(len(stored)) if wanted.equals(numbers) else None


def _other_labels(name: str, dim: Hashable, stored: pd.Index, axis: Axis) -> ValueError:
    return ValueError(
        f"{name!r} has the labels {listed(pd.Index(axis.labels))} along {dim!r} in the model but "
        f"{listed(stored)} in idata. {WAY_OUT}"
    )
