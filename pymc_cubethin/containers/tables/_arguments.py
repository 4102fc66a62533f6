"""The arguments that hold something for each draw, when the draws are a table.

They then follow the table: an array has a row for each of its rows, a Series or DataFrame is
matched by its index, and a function takes the table. Here they are put over chain and draw.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core._arrays import Array, unmasked
from .._callbacks import call_on
from ._cells import has_default_index, numbers
from ._table import Table


def over_chains(table: Table | None, argument: str, value: Any, by_variable: bool = False) -> Any:
    """Return an argument over chain and draw, if the draws are a table; otherwise as it is.

    If it is `by_variable`, as `scores` is, a DataFrame has a column for each variable.
    """
    if table is None or value is None or isinstance(value, str):
        return value
    if callable(value):
        return over_chains(table, argument, call_on(value, table.frame), by_variable)
    if isinstance(value, xr.DataArray) and "draw" in value.dims and "chain" in value.dims:
        return value
    if isinstance(value, Mapping) or (by_variable and isinstance(value, pd.DataFrame)):
        return {key: over_chains(table, f"{argument}[{key!r}]", v) for key, v in value.items()}
    # A list as long as the table has an entry for each row. Another may hold several quantities.
    is_list = isinstance(value, list | tuple) and len(value) != len(table.frame)
    if is_list and not all(isinstance(item, Real) for item in value):
        return [over_chains(table, f"{argument}[{k}]", v) for k, v in enumerate(value)]

    is_pandas = isinstance(value, pd.Series | pd.DataFrame)
    array = _by_index(table.frame, argument, value) if is_pandas else unmasked(value)
    if array.shape[:1] != (len(table.frame),):
        raise ValueError(
            f"{argument} must have an entry for each of the table's {len(table.frame)} rows, in "
            f"their order; got the shape {array.shape}."
        )
    name = str(value.name) if isinstance(value, pd.Series) else None
    return table.as_chains(array, name)


def _by_index(frame: pd.DataFrame, argument: str, value: pd.Series | pd.DataFrame) -> Array:
    """Return the numbers of a Series or DataFrame, in the order of the frame's rows.

    Labels decide. An index of 0, 1, 2... that lacks the frame's labels says only "in this order".
    """
    if not value.index.equals(frame.index):
        if value.index.is_unique and frame.index.is_unique and frame.index.isin(value.index).all():
            value = value.reindex(frame.index)
        elif not has_default_index(pd.DataFrame(value)):
            raise ValueError(
                f"The index of {argument} lacks some of the table's labels, or repeats them. To "
                "match the rows by position, pass .to_numpy()."
            )
    columns = [numbers(column) for _, column in pd.DataFrame(value).items()]
    arrays = [column for column in columns if column is not None]
    if len(arrays) < len(columns) or not arrays:
        raise TypeError(f"{argument} must hold real numbers, and holds text or dates.")
    return arrays[0] if isinstance(value, pd.Series) else np.column_stack(arrays)
