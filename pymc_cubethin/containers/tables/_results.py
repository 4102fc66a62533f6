"""A result as a table: the kept rows, and a column of weights.

All else that a result holds is one JSON text in the table's `attrs`. pandas carries that through
selections, pickle and Parquet, but not through a CSV.
"""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core._arrays import Array
from .._containers import SAMPLE_DIMS
from .._format import PROVENANCE, SAMPLE_WEIGHTS, TABLE_ATTRS, WEIGHT, WEIGHTS_COPY
from .._names import with_text_names
from ._cells import (
    SampleColumns,
    check_columns,
    index_columns,
    is_saved_index,
    label_columns,
    numbers,
    variables,
)
from ._positions import PADDING
from ._table import Table

ROUNDED = 1e-3  # relative; room for a file with few digits
FROM_CSV = "a table that went through a CSV file or a join keeps only its rows and weights"


def is_table_result(data: Any) -> bool:
    """Tell whether `data` is a table that has our weights, or had them."""
    return isinstance(data, pd.DataFrame) and (WEIGHT in data.columns or TABLE_ATTRS in data.attrs)


def lost_its_record(data: Any) -> bool:
    """Tell whether `data` is a table without what a result records of itself."""
    return isinstance(data, pd.DataFrame) and TABLE_ATTRS not in data.attrs


def had_sample_weights(frame: pd.DataFrame) -> bool:
    """Tell whether a table, or the result that it was cut from, records sample weights."""
    return SAMPLE_WEIGHTS in _stored(frame).get("posterior", {})


def result_table(table: Table, rows: Array, posterior: xr.Dataset) -> pd.DataFrame:
    """Return these rows (M,) of the chains, in table order, with the weights of `posterior`."""
    positions = table.positions.ravel()[rows]
    order = np.argsort(positions, kind="stable")
    order = order[positions[order] != PADDING]
    weights = posterior[WEIGHT].values[0, order]
    frame = table.frame.iloc[positions[order]].copy()
    frame[WEIGHT] = weights

    by_variable = {str(name): dict(array.attrs) for name, array in posterior.data_vars.items()}
    stored = {
        "posterior": posterior.attrs | {WEIGHTS_COPY: weights},
        "variables": by_variable,
        "labels": [str(name) for name in table.labels],
        "landmarks": table.landmarks,
    }
    frame.attrs = frame.attrs | {TABLE_ATTRS: json.dumps(stored, default=lambda a: a.tolist())}
    return frame


def check_order(table: Table | None, result: Any) -> None:
    """Raise if a result's record describes the table's draws in another order."""
    if table is None or not isinstance(result, pd.DataFrame):
        return
    recorded = _stored(result).get("landmarks", {})
    present = table.landmarks
    same = [
        np.shape(values) == np.shape(present[name])
        and np.allclose(values, present[name], rtol=ROUNDED, atol=0, equal_nan=True)
        for name, values in recorded.items()
        if name in present and np.ptp(values) != 0
    ]
    if same and not any(same):
        raise ValueError(
            "thinned was not made from this idata as it stands: the table has other rows, or has "
            "them in another order and without their index. Pass the very table that was thinned."
        )


def result_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the `label_columns` of a result: as recorded, since few rows show them less surely."""
    stored = _stored(frame)
    if not stored:
        return label_columns(frame.drop(columns=WEIGHT))
    labels = index_columns(frame)
    for name, column in frame.items():
        was_label = str(name) in stored["labels"] and not is_saved_index(name)
        if name not in labels and (was_label or numbers(column) is None):
            labels[name] = column.array
    return labels


def result_posterior(frame: pd.DataFrame) -> xr.Dataset:
    """Return a table that is a result in the form of any other: one chain, in the table's order."""
    check_columns(frame, "The result")
    if WEIGHT not in frame.columns:
        raise ValueError(
            f"These draws are weighted, but their column {WEIGHT!r} was dropped. Keep it."
        )
    stored = _stored(frame)
    labels = result_labels(frame)
    columns = variables(frame, labels, "the result")
    weights = columns.pop(WEIGHT)
    for coordinate in PROVENANCE:  # `to_dataframe` makes columns of these
        columns.pop(coordinate, None)

    arrays = {}
    for name, values in columns.items():
        dims = [*SAMPLE_DIMS, *(f"{name}_dim_{k}" for k in range(values.ndim - 1))]
        arrays[name] = (dims, values[None], stored.get("variables", {}).get(str(name)))
    coords: dict[Hashable, Any] = {"chain": [0], "draw": np.arange(len(frame))}
    for name, values in zip((WEIGHT, *PROVENANCE), (weights, *_provenance(labels)), strict=True):
        coords[name] = (SAMPLE_DIMS, values[None])
    return with_text_names(xr.Dataset(arrays, coords, stored.get("posterior")))


def without_weights(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a result as a plain table, without its weights and its record."""
    draws = frame.drop(columns=WEIGHT)
    draws.attrs = {}
    return draws


def _stored(frame: pd.DataFrame) -> dict[str, Any]:
    return dict(json.loads(frame.attrs.get(TABLE_ATTRS, "{}")))


def _provenance(labels: pd.DataFrame) -> tuple[Array, Array]:
    """Return each row's chain and draw, as far as the table says."""
    chain, draw = SampleColumns.of(labels)
    chains = np.zeros(len(labels), dtype=int) if chain is None else labels[chain].to_numpy()
    draws = labels.iloc[:, 0] if draw is None else labels[draw]
    return chains, draws.to_numpy() if draws.dtype.kind in "iuf" else np.arange(len(labels))
