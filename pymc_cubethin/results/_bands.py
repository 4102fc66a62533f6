"""The panels of `plot_band`: which elements each shows, along what, and how it is drawn."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._containers import elements
from ..containers._series import series_among
from ..core._arrays import Array, evenly_spaced
from ..core.statistics._woodruff import Z
from ._quantile import DIM

RUNS_SHOWN = 200  # more lines would only fill the panel
MOST_TICKS = 6  # that have text, which is wider than numbers
LONE_WIDTH = 0.3  # of the box that shows a single output, on an axis from -1 to 1


class Band(NamedTuple):
    """What one panel shows, at k places along its axis."""

    title: str
    axis_label: str
    places: pd.Index | None  # (k,); None for a single output, with k = 1
    value: Array  # (3, k): the lower edge, the median and the upper edge
    se: Array  # (3, k)
    runs: Array  # (run, k)


def bands(
    value: xr.Dataset, se: xr.Dataset, runs: xr.Dataset, dim: Hashable | None
) -> Iterator[Band]:
    """Yield a band for each line of elements along `dim`, and for each series of scalars."""
    if dim is not None and dim not in value.dims:
        others = [str(name) for name in value.dims if name != DIM]
        raise ValueError(f"dim={dim!r} is not a dimension of the values, which have {others}.")

    for name, array in value.items():
        dims = array.dims[1:]
        if not dims:
            continue
        along = dim if dim in dims else max(reversed(dims), key=array.sizes.__getitem__)
        for label, position in elements(array, [DIM, along]):
            tables = [part[name].isel(position).transpose(..., along) for part in (value, se, runs)]
            yield Band(label, str(along), array.get_index(along), *(t.values for t in tables))

    for stem, names, places in series_among(name for name in value if value[name].ndim == 1):
        arrays = [np.column_stack([part[name] for name in names]) for part in (value, se, runs)]
        if len(names) == 1:
            yield Band(str(names[0]), "", None, *arrays)
        else:
            yield Band(stem, "", pd.Index(places), *arrays)


def draw_band(panel: Any, band: Band, probability: float) -> None:
    """Draw the runs, the band, the 95% intervals of its three lines, and those lines."""
    x, columns = _axis(panel, band)
    value, se, runs = (table[:, columns] for table in (band.value, band.se, band.runs))

    shown = runs[evenly_spaced(len(runs), RUNS_SHOWN)]
    lines = panel.plot(x, shown.T, color="0.35", linewidth=0.4, alpha=0.35) if len(shown) else []
    for line in lines[:1]:
        line.set_label("runs")
    label = f"{100 * probability:g}% band"
    panel.fill_between(x, value[0], value[2], color="C0", alpha=0.2, linewidth=0, label=label)
    for line, margin in zip(value, Z * se, strict=True):
        style = {"color": "C1", "alpha": 0.5, "linewidth": 0, "label": "± 1.96 se", "zorder": 2.1}
        panel.fill_between(x, line - margin, line + margin, **style)
    panel.plot(x, value[1], color="C0", linewidth=1.6, label="median", zorder=2.2)
    panel.plot(x, value[[0, 2]].T, color="C0", linewidth=0.8, zorder=2.2)
    panel.set(title=band.title, xlabel=band.axis_label)


def _axis(panel: Any, band: Band) -> tuple[Array, Array]:
    """Set up the horizontal axis. Returns the places to draw at, and the column for each."""
    places = band.places
    if places is None or len(places) == 1:
        panel.set(xlim=(-1, 1), xticks=[])
        return np.array([-LONE_WIDTH, LONE_WIDTH]), np.zeros(2, dtype=int)
    if places.inferred_type in ("date", "datetime", "datetime64"):
        from matplotlib.dates import ConciseDateFormatter

        places = pd.DatetimeIndex(places)
        panel.xaxis_date()
        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    elif places.dtype.kind not in "iuf":
        ticks = evenly_spaced(len(places), MOST_TICKS)
        panel.set_xticks(ticks, [str(places[k]) for k in ticks])
        return np.arange(len(places)), np.arange(len(places))
    order = places.argsort()
    return places.to_numpy()[order], order
