"""What all our plots share: one panel for each element, the caller's axes, and the legend.

Matplotlib is imported on first use.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import arviz as az
import numpy as np
import xarray as xr

from ..containers._containers import elements
from ..core._arrays import Array
from ..core._warnings import warn

T = TypeVar("T")

POINTS = 2000  # along one line; a screen shows no more

# In inches
NARROWEST_FIGURE = 5  # room for the legend
LEGEND_HEIGHT = 0.6


class PanelGrid(NamedTuple):
    """How the panels of a new figure are arranged."""

    most_across: int
    width: float  # of a panel, in inches
    height: float


class Scalar(NamedTuple):
    """One element of a variable."""

    label: str
    draws: xr.DataArray


def scalars(arrays: Sequence[xr.DataArray], sample_dims: Sequence[Hashable]) -> list[Scalar]:
    """Return the elements of these variables, as far as ArviZ's limit on panels."""
    total = sum(a.size // math.prod(a.sizes[dim] for dim in sample_dims) for a in arrays)
    every = (
        Scalar(label, array.isel(position))
        for array in arrays
        for label, position in elements(array, sample_dims)
    )
    return within_panel_limit(every, total)


def within_panel_limit(items: Iterable[T], total: int) -> list[T]:
    """Return as many of the `total` items as ArviZ allows panels, and warn if that is not all."""
    most = az.rcParams["plot.max_subplots"] or total
    if total > most:
        message = (
            f"Only the first {most} of {total} elements are drawn. Choose others with var_names, "
            "or raise az.rcParams['plot.max_subplots']."
        )
        warn([message])
    return list(islice(items, most))


def axes_for(ax: Any, wanted: int, grid: PanelGrid, fewest: int | None = None) -> Array:
    """Return the `wanted` axes of a new figure, or the caller's, of which `fewest` will do."""
    if ax is not None:
        axes = np.ravel(ax)
        needed = wanted if fewest is None else fewest
        if len(axes) < needed:
            raise ValueError(
                f"This plot needs {needed} axes, and ax has {len(axes)}. Pass more, or fewer "
                "var_names."
            )
        return axes
    import matplotlib.pyplot as plt

    n_rows = math.ceil(wanted / grid.most_across)
    n_columns = math.ceil(wanted / n_rows)
    size = (max(n_columns * grid.width, NARROWEST_FIGURE), n_rows * grid.height + LEGEND_HEIGHT)
    _, axes = plt.subplots(n_rows, n_columns, figsize=size, squeeze=False, layout="constrained")
    for spare in axes.flat[wanted:]:
        spare.remove()
    return axes.ravel()[:wanted]


def add_legend(axes: Array, on_figure: bool) -> None:
    """Add one legend for all panels: above them if the figure is ours, or else in the first."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    if on_figure:
        axes[0].figure.legend(entries.values(), entries, loc="outside upper center", ncols=2)
    else:
        axes[0].legend(entries.values(), entries)
