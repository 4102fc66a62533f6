"""Tell a table's numbers from its labels.

A *label* says which draw a row is: the index, a chain and a draw column, or an identifier. Text and
dates are no numbers either. All of those ride along, and every other column is a variable.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from ...core._arrays import Array
from ...core._warnings import listed
from .._roles import COUNTER, plain_name

INDEX = "index"  # what an index without a name is called, as by `reset_index`
SAVED_INDEX = re.compile(r"Unnamed: \d+|index|level_\d+")  # and what it becomes as a column
# In order of preference. Each is a name in lower case, without punctuation.
CHAIN_NAMES = ("chain", "walker", "chainid", "walkerid")
DRAW_NAMES = ("draw", "iteration", "iter", "step")
IDENTIFIER = re.compile(r"run|member|seed|.*[_ .]id")
FEWEST_DISTINCT = 12  # so many values are no categories, and are not in order by chance


class SampleColumns(NamedTuple):
    """The names of the columns or index levels that give each row's chain and draw, or None."""

    chain: Hashable | None
    draw: Hashable | None

    @classmethod
    def of(cls, labels: pd.DataFrame) -> "SampleColumns":
        names = {plain_name(name): name for name in labels}
        chain = next((names[name] for name in CHAIN_NAMES if name in names), None)
        draws = [names[name] for name in DRAW_NAMES if name in names]
        return cls(chain, next((name for name in draws if _is_whole(labels[name])), None))

    @property
    def present(self) -> list[Hashable]:
        return [name for name in self if name is not None]


def check_columns(frame: pd.DataFrame, argument: str) -> None:
    """Refuse a table that is empty, or whose columns cannot be told apart."""
    if frame.empty:
        raise ValueError(f"{argument} is an empty table. It needs a row for each draw.")
    texts = pd.Index([str(name) for name in frame.columns])
    if texts.has_duplicates:
        repeated = listed(texts[texts.duplicated()])
        raise ValueError(f"{argument} has several columns named {repeated}. Rename them.")


def has_default_index(frame: pd.DataFrame) -> bool:
    """Tell whether the index is the 0, 1, 2... that pandas gives a table with none."""
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the levels of the index as columns. A CSV may have turned them into columns."""
    saved = [name for name in frame if is_saved_index(name)]
    if saved and has_default_index(frame):
        index = pd.MultiIndex.from_frame(frame[saved]).set_names([None] * len(saved))
    else:
        index = frame.index
    automatic = [INDEX] if index.nlevels == 1 else [f"level_{k}" for k in range(index.nlevels)]
    names = [
        otherwise if name is None or is_saved_index(name) else name
        for name, otherwise in zip(index.names, automatic, strict=True)
    ]
    return pd.DataFrame({name: index.get_level_values(k) for k, name in enumerate(names)})


def is_saved_index(name: Hashable) -> bool:
    """Tell whether a column has the name that pandas gives an index without one."""
    return bool(SAVED_INDEX.fullmatch(str(name)))


def label_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the index, and the columns that are no variables, with the rows numbered from 0."""
    labels = index_columns(frame)
    for name, column in frame.items():
        if name not in labels and not is_saved_index(name) and _is_label(name, column):
            labels[name] = column.array
    return labels


def variables(frame: pd.DataFrame, labels: pd.DataFrame, argument: str) -> dict[Hashable, Array]:
    """Return the numbers (row, ...) of each column that is not among the labels."""
    result = {}
    for name, column in frame.items():
        values = numbers(column)
        if values is None:
            _refuse_numbers_as_text(name, column, argument)
        elif name not in labels and not is_saved_index(name):
            result[name] = values
    return result


def numbers(column: pd.Series) -> Array | None:
    """Return a column as an array (row, ...), with NaN where it is empty; None if it is text."""
    column = column.infer_objects()
    if is_numeric_dtype(column) and isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if is_numeric_dtype(column):  # one of pandas' own types, which have a missing value
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array([*column])
    if column.dtype != object:
        return None
    present = column.notna().to_numpy()
    cells = column[present]
    if cells.empty or np.asarray(cells.iloc[0]).dtype.kind not in "biufc":
        return None
    try:
        stacked = np.array(cells.tolist())
    except ValueError as error:
        raise ValueError(
            f"The cells of the column {column.name!r} differ in shape. Pad them to one shape."
        ) from error
    if stacked.dtype.kind not in "biufc":
        return None
    if present.all():
        return stacked
    values = np.full((len(column), *stacked.shape[1:]), np.nan)
    values[present] = stacked
    return values


def _is_label(name: Hashable, column: pd.Series) -> bool:
    """Tell whether a column is text or dates, or whole numbers that only tell the rows apart."""
    if numbers(column) is None:
        return True
    if not _is_whole(column):
        return False
    if COUNTER.fullmatch(plain_name(name)) or IDENTIFIER.fullmatch(str(name).lower()):
        return True
    is_varied = column.nunique() >= max(FEWEST_DISTINCT, len(column) / 2)
    return is_varied and column.is_monotonic_increasing


def _is_whole(column: pd.Series) -> bool:
    if not is_numeric_dtype(column) or is_complex_dtype(column) or column.hasnans:
        return False
    return bool((column.astype(float) % 1 == 0).all())


def _refuse_numbers_as_text(name: Hashable, column: pd.Series, argument: str) -> None:
    """Raise for a column of measurements that one stray word made pandas read as text."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    parsed = pd.to_numeric(column.astype(str), errors="coerce")
    if parsed[parsed % 1 > 0].nunique() >= FEWEST_DISTINCT:
        words = column[parsed.isna() & column.notna()]
        cause = f", because of {listed(words)}" if len(words) else ""
        raise ValueError(
            f"The column {name!r} of {argument} holds numbers as text{cause}. Convert it with "
            "pd.to_numeric, or drop it."
        )
