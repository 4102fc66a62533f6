"""What a simulator returns, as named arrays; and all its runs, as the Dataset of `run_each`."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import unmasked
from ._containers import SAMPLE_DIMS
from ._draw_labels import KnownDraws
from ._format import (
    DRAW_COORDS,
    ERROR,
    FINGERPRINT,
    OF_WEIGHTED_DRAWS,
    PROVENANCE,
    SAMPLE_WEIGHTS,
    UNNAMED,
    WEIGHT,
)
from .tables._table import identifying_labels

Outputs = dict[str, xr.DataArray]


def as_outputs(value: Any) -> Outputs:
    """Return a copy of what one run returned, or raise if it holds no number."""
    outputs = _named(value, UNNAMED)
    numeric = [array.values for array in outputs.values() if array.dtype.kind in "biufc"]
    if not numeric:
        raise TypeError(f"the function returned no numbers, but {value!r:.100}")
    if all(np.isnan(values).all() for values in numeric):
        raise ValueError("the function returned only NaN")
    return outputs


def _named(value: Any, name: str) -> Outputs:
    """Return the arrays in a value. One that has no name of its own gets this one."""
    prefix = "" if name == UNNAMED else f"{name}_"
    if isinstance(value, pd.Series) and value.index.inferred_type == "string" and not prefix:
        value = value.to_dict()
    if isinstance(value, pd.Series | pd.DataFrame):
        levels = enumerate(value.index.names)
        value = value.rename_axis([str(level or f"{name}_dim_{k}") for k, level in levels])
        value = value.to_xarray()
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, tuple | list) and len({np.shape(entry) for entry in value}) > 1:
        value = {f"{'' if prefix else 'values_'}{k}": entry for k, entry in enumerate(value)}

    if isinstance(value, Mapping):
        entries = (_named(entry, f"{prefix}{key}") for key, entry in value.items())
        return {key: array for entry in entries for key, array in entry.items()}
    if isinstance(value, xr.DataArray):
        has_own_name = not prefix and isinstance(value.name, str)
        scalar_coords = [key for key, coord in value.coords.items() if not coord.dims]
        array = value.drop_vars(scalar_coords).compute().copy(deep=True)
        return {str(value.name) if has_own_name else name: array}
    data = np.array(unmasked(value))
    if data.dtype == object:  # whatever it is, its text can be saved
        data = data.astype(str)
    return {name: xr.DataArray(data, dims=[f"{name}_dim_{k}" for k in range(data.ndim)])}


def has_labelled_cells(column: pd.Series) -> bool:
    """Tell whether every cell of a column of runs has labels of its own."""
    kinds = pd.Series | pd.DataFrame | xr.DataArray | Mapping
    return column.dtype == object and all(isinstance(cell, kinds) for cell in column)


def aligned_cells(column: pd.Series) -> xr.Dataset:
    """Return such a column over "draw", with its cells matched by their labels."""
    runs = {k: _named(cell, str(column.name)) for k, cell in enumerate(column)}
    return _stacked(runs, len(column)).drop_vars("draw")


def runs_dataset(
    runs: Sequence[Outputs | None],
    errors: Sequence[str],
    known: KnownDraws,
    posterior: xr.Dataset,
    fingerprints: xr.Variable,
) -> xr.Dataset:
    """Return a run, or the error in its place, for each of the draws of a result."""
    if known.is_table:
        own_labels = known.labels.drop(columns=list(PROVENANCE), errors="ignore")
        labels = identifying_labels(own_labels, known.n_levels)
    else:
        labels = known.labels[[name for name in PROVENANCE if name in known.labels]]
    coords: dict[Hashable, Any] = {name: column.to_numpy() for name, column in labels.items()}
    coords[WEIGHT] = posterior[WEIGHT].values.ravel().copy()

    reserved = {*SAMPLE_DIMS, *DRAW_COORDS, ERROR, FINGERPRINT, *coords}
    finished = {k: _apart_from(reserved, run) for k, run in enumerate(runs) if run is not None}
    reasons = np.array(errors, dtype=object)
    try:
        outputs = _stacked(finished, len(runs))
    except (TypeError, ValueError):  # they cannot be aligned, so the usual form has to stand
        forms = {k: _form(run) for k, run in finished.items()}
        ((usual, _),) = Counter(forms.values()).most_common(1)
        odd = [k for k, form in forms.items() if form != usual]
        reasons[odd] = "its outputs have other dimensions or labels than those of most runs"
        outputs = _stacked({k: run for k, run in finished.items() if k not in odd}, len(runs))

    coords[ERROR] = reasons.astype(str)
    result = outputs.expand_dims(chain=[0])
    result = result.assign_coords({name: (SAMPLE_DIMS, v[None]) for name, v in coords.items()})
    result.coords[FINGERPRINT] = (SAMPLE_DIMS, fingerprints.values[None], fingerprints.attrs)
    if "cube_source_ess" in posterior.attrs:  # for error bars from the runs alone
        result.attrs["cube_source_ess"] = posterior.attrs["cube_source_ess"]
    if SAMPLE_WEIGHTS in posterior.attrs:
        result.attrs[OF_WEIGHTED_DRAWS] = 1
    return result


def _apart_from(reserved: set[Hashable], run: Outputs) -> Outputs:
    """Put an underscore after the names of outputs and dimensions that the draws' labels need."""
    result = {}
    for name, array in run.items():
        clashes = reserved & {*array.dims, *array.coords}
        renamed = array.rename({key: f"{key}_" for key in clashes}) if clashes else array
        result[f"{name}_" if name in reserved else name] = renamed
    return result


def _stacked(runs: Mapping[int, Outputs], n: int) -> xr.Dataset:
    """Return the runs at their positions among n draws. What a run lacks is NaN, or empty text."""
    variables = {}
    for name in dict.fromkeys(name for run in runs.values() for name in run):
        arrays = {k: run[name] for k, run in runs.items() if name in run}
        joined = _joined(list(arrays.values())).assign_coords(draw=list(arrays))
        if len(arrays) < n and joined.dtype == bool:
            joined = joined.astype(float)
        is_text = joined.dtype.kind in "OUS"
        variables[name] = joined.reindex(draw=np.arange(n), fill_value="" if is_text else np.nan)
    aligned = xr.align(*variables.values(), join="outer")
    return xr.Dataset(dict(zip(variables, aligned, strict=True)), {"draw": np.arange(n)})


def _joined(arrays: list[xr.DataArray]) -> xr.DataArray:
    """Join one output of all runs along "draw". Runs of different lengths are padded."""
    first = arrays[0]
    if any(set(array.dims) != set(first.dims) for array in arrays):
        raise ValueError("The runs differ in their dimensions.")
    if len({array.dtype.kind in "OUS" for array in arrays}) > 1:
        raise TypeError("Some runs gave text, and others numbers.")
    if any(array.sizes != first.sizes for array in arrays):
        arrays = [a.assign_coords({dim: a.get_index(dim) for dim in a.dims}) for a in arrays]
    elif not first.coords and all(not a.coords and a.dims == first.dims for a in arrays):  # faster
        return xr.DataArray(np.stack(arrays), dims=["draw", *first.dims], attrs=first.attrs)
    return xr.concat(arrays, "draw", join="outer", coords="minimal", compat="override")


def _form(run: Outputs) -> Hashable:
    return tuple(
        (name, array.dtype.kind in "OUS", *((dim, *array.get_index(dim)) for dim in array.dims))
        for name, array in run.items()
    )
