"""Find the rows of a result that is a table, in the table that it came from."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..containers._draw_labels import NOT_FOUND, KnownDraws, lookup
from ..containers._trace import Trace
from ..core._arrays import Array, usable_columns

# Room for a file that has rounded the values:
SAME_WITHIN_SIZE = 1e-5
SAME_WITHIN_SD = 1e-3


def table_rows(trace: Trace, thinned: pd.DataFrame, posterior: xr.Dataset) -> Array | None:
    """Return the row (M,) in the trace of each kept draw, or None if they are not from it.

    Labels find them if the values agree. A CSV may have lost the labels, and then the values do.
    """
    if trace.table is None:
        return None
    columns = {str(name): x for name, x in trace.table.variables.items() if x.dtype.kind != "c"}
    names = [name for name in columns if name in posterior]
    if not names:
        return None
    source = np.column_stack(
        [columns[name].reshape(len(columns[name]), -1)[:, 0] for name in names]
    )
    kept = np.column_stack(
        [posterior[name].values.reshape(len(thinned), -1)[:, 0] for name in names]
    )
    source = np.nan_to_num(source.astype(float), posinf=0, neginf=0)
    kept = np.nan_to_num(kept.astype(float), posinf=0, neginf=0)
    varying = usable_columns(source)
    if varying.any():
        source, kept = source[:, varying], kept[:, varying]
    with np.errstate(over="ignore"):  # dynesty writes -1e300 for an impossible point
        sd = np.nan_to_num(source.std(axis=0), posinf=0) + np.finfo(float).tiny

    def agree(positions: Array) -> bool:
        """The caller may have changed some columns, so half of them are proof."""
        tolerance = SAME_WITHIN_SIZE * np.abs(kept) + SAME_WITHIN_SD * sd
        same_columns = (np.abs(source[positions] - kept) <= tolerance).all(axis=0)
        return NOT_FOUND not in positions and bool(same_columns.mean() >= 0.5)

    known = KnownDraws.all(trace, trace.labels)
    labels = KnownDraws.kept(thinned, posterior).labels
    for key in known.keys:
        if set(key) <= set(labels):
            positions = lookup(labels[key], known.labels[key])
            if agree(positions):
                return trace.table.rows[positions]
    _, nearest = KDTree(source / sd).query(kept / sd)
    return trace.table.rows[nearest] if agree(nearest) else None
