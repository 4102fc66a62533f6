"""Runs that carry labels: a DataFrame, a Series, a list of dicts, or an xarray object.

Each is read into its labels and its outputs, and matched to the draws by `_matching_runs.py`.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array
from ._containers import SAMPLE_DIMS, groups_of, only_group
from ._draw_labels import KnownDraws
from ._format import DRAW_COORDS, ERROR, FINGERPRINT, UNNAMED, WAS_RUN
from ._matching_runs import match_runs
from ._names import with_text_names
from ._run_outputs import aligned_cells, has_labelled_cells
from .tables._cells import (
    INDEX,
    SampleColumns,
    check_columns,
    index_columns,
    is_saved_index,
    variables,
)

RUN = "cube_run"  # the dimension of the runs, while "draw" may still be taken
NOT_OUTPUTS = (*DRAW_COORDS, ERROR, FINGERPRINT, WAS_RUN)


class LabelledRuns(NamedTuple):
    """Runs that were matched to their draws."""

    outputs: xr.Dataset  # over "draw", which has no labels. It may hold the coordinate FINGERPRINT
    positions: Array  # (run,): among the known draws
    # Beside a posterior, a table that follows its draws counts as an array too. Then, the shape of
    # one run in that array.
    array_shape: tuple[int, ...] | None


class _Parts(NamedTuple):
    labels: pd.DataFrame  # (run, ...)
    n_levels: int  # how many of their first columns are the index
    outputs: xr.Dataset


def is_tabular(values: Any) -> bool:
    """Tell whether values are a DataFrame, a Series or a list of mappings."""
    is_list = isinstance(values, list | tuple) and len(values) > 0
    is_records = is_list and all(isinstance(run, Mapping) for run in values)
    return is_records or isinstance(values, pd.DataFrame | pd.Series)


def read_labelled(values: Any, known: KnownDraws, notes: list[str]) -> LabelledRuns:
    """Match tabular or xarray values to the draws. Runs that `run_each` lacks are left out."""
    read = _table_parts if is_tabular(values) else _xarray_parts
    labels, n_levels, outputs = read(values, known)
    positions, by_source = match_runs(labels, n_levels, known, notes)
    if ERROR in outputs.coords:
        finished = outputs[ERROR].values == ""
        outputs = outputs.isel(draw=finished).drop_vars(ERROR)
        positions = positions[finished]

    follows_draws = not by_source or np.array_equal(positions, np.arange(len(known.labels)))
    is_pandas = isinstance(values, pd.DataFrame | pd.Series)
    if not is_pandas or known.is_table or not known.are_kept or not follows_draws:
        return LabelledRuns(outputs, positions, None)
    if any(array.ndim > 1 for array in outputs.values()):
        return LabelledRuns(outputs, positions, None)
    return LabelledRuns(outputs, positions, (len(outputs),) if values.ndim == 2 else ())


def _table_parts(values: Any, known: KnownDraws) -> _Parts:
    if isinstance(values, pd.Series):
        frame = values.to_frame(UNNAMED if values.name is None else values.name)
    else:
        frame = pd.DataFrame(values)
    check_columns(frame, "values")
    labels = index_columns(frame)
    n_levels = labels.shape[1]

    label_names = {*SAMPLE_DIMS, *NOT_OUTPUTS, *known.labels}
    for name, column in frame.items():
        if name in label_names and name not in labels and not is_saved_index(name):
            labels[name] = column.array

    nested = [name for name, column in frame.items() if has_labelled_cells(column)]
    arrays: dict[Hashable, Any] = {}
    for name in nested:
        arrays.update(aligned_cells(frame[name]).data_vars)
    for name, array in variables(frame.drop(columns=nested), labels, "values").items():
        arrays[name] = (["draw", *(f"{name}_dim_{k}" for k in range(array.ndim - 1))], array)
    if not arrays:
        raise ValueError("values has no column of numbers. Pass what you computed from the draws.")
    return _Parts(labels, n_levels, with_text_names(xr.Dataset(arrays)))


def _xarray_parts(values: Any, known: KnownDraws) -> _Parts:
    if isinstance(values, xr.DataArray) and values.name is None:
        values = values.rename(UNNAMED)
    dataset = only_group(groups_of(values) or {}, "values")
    dataset = dataset.set_coords([name for name in NOT_OUTPUTS if name in dataset.variables])
    dims = _run_dims(dataset, known)
    sizes = {dim: dataset.sizes[dim] for dim in dims}

    def flattened(variable: xr.Variable) -> xr.Variable:
        stacked = variable.to_base_variable().stack({RUN: dims}).transpose(RUN, ...)
        return xr.Variable(["draw", *stacked.dims[1:]], stacked.data, variable.attrs)

    along = {
        name: flattened(coord.variable.to_base_variable().set_dims(sizes))
        for name, coord in dataset.coords.items()
        if set(coord.dims) <= set(dims) and (coord.dims or name in known.labels)
    }
    columns = {name: variable.values for name, variable in along.items()}
    # A dimension's own labels are the index, unless the draws know them by their name.
    is_index = len(dims) == 1 and dims[0] in columns and dims[0] not in known.labels
    n_runs = int(np.prod(list(sizes.values())))
    index = columns.pop(INDEX, columns[dims[0]] if is_index else np.arange(n_runs))
    labels = pd.DataFrame({INDEX: index} | columns)
    if known.is_table and set(SAMPLE_DIMS) == set(dims) and ERROR in dataset.coords:
        labels = labels.drop(columns=list(SAMPLE_DIMS))  # `run_each` only counts its runs by those

    arrays = {
        name: flattened(array.variable) if set(dims) <= set(array.dims) else array.variable
        for name, array in dataset.data_vars.items()
    }
    others = dataset.drop_dims(dims).drop_vars([*SAMPLE_DIMS, *DRAW_COORDS], errors="ignore")
    marks = {name: along[name] for name in (ERROR, FINGERPRINT) if name in along}
    outputs = xr.Dataset(arrays, others.coords).assign_coords(marks)

    if sum(size > 1 for size in sizes.values()) > 1:  # unstacking leaves holes among the runs
        is_run = np.zeros(n_runs, dtype=bool)
        for array in outputs.data_vars.values():
            is_run |= array.notnull().any(set(array.dims) - {"draw"}).values
        return _Parts(labels[is_run].reset_index(drop=True), 1, outputs.isel(draw=is_run))
    return _Parts(labels, 1, outputs)


def _run_dims(dataset: xr.Dataset, known: KnownDraws) -> list[Hashable]:
    """Return the dimensions that the runs lie along: those of their labels, or else the first."""
    pair = SampleColumns.of(known.labels).present
    for key in (*known.keys, pair, SAMPLE_DIMS, ["draw"]):
        if key and all(name in dataset.coords or name in dataset.dims for name in key):
            dims = list(dict.fromkeys(dim for name in key for dim in dataset[name].dims))
            has_lone_chain = dataset.sizes.get("chain") == 1 and "chain" not in dims
            if dims:
                return ["chain", *dims] if has_lone_chain else dims
    first_dims = [array.dims[0] for array in dataset.data_vars.values() if array.dims]
    if not first_dims:
        raise ValueError("values holds no variable. Pass what you computed from the kept draws.")
    return first_dims[:1]
