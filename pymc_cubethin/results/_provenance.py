"""Find the draws of a result in the trace that they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..containers._columns import Columns, width
from ..containers._format import ORIGIN, WEIGHT, normalised, single_result
from ..containers._readers import Reader, reader_for
from ..containers._trace import SAMPLE_DIMS, Trace
from ..containers._writing import take_rows
from ..core._arrays import Array, evenly_spaced

REFERENCE_NUMBERS, REFERENCE_ROWS = 2**23, 2**18  # a longer trace is read at evenly spaced draws

COMPARED = 8  # draws that show whether a result is from a trace
Sample = tuple[Array, Array]  # rows of the trace, and their weights


@dataclass(frozen=True)
class Provenance:
    """A trace, and where in it the draws of a result are."""

    trace: Trace
    reader: Reader
    kept: Sample
    settled: Array  # the rows after burn-in

    @classmethod
    def read(cls, idata: Any, thinned: Any) -> "Provenance":
        posterior, trace = single_result(thinned, "thinned"), Trace.read(idata)
        rows = source_rows(trace, trace.labels, posterior)
        weights = normalised(posterior[WEIGHT].values.ravel())
        order = np.argsort(rows, kind="stable")
        order = order[weights[order] != 0]
        kept = rows[order], weights[order]
        return cls(trace, reader_for(trace), kept, np.flatnonzero(settled(trace, posterior)))

    def values(self, parts: list[Columns], rows: Array) -> Array:
        return self.reader.take(self.reader.read(parts), rows)

    def reference(self, parts: list[Columns]) -> tuple[Array, Array]:
        """Return the rows that stand for the whole trace, without padding, and their values."""
        most = min(REFERENCE_NUMBERS // width(parts), REFERENCE_ROWS)
        rows = self.settled[evenly_spaced(len(self.settled), most)]
        values = self.values(parts, rows)
        present = ~np.isnan(values).all(1)
        return rows[present], values[present]


def source_rows(trace: Trace, labels: tuple[Array, ...], posterior: xr.Dataset) -> Array:
    """Return the row of each kept draw in a trace whose draws have these labels."""
    known = pd.MultiIndex.from_arrays([part.ravel() for part in labels])
    asked = pd.MultiIndex.from_arrays([posterior[key].values.ravel() for key in ORIGIN])
    if not known.is_unique:
        raise ValueError("idata repeats chain or draw labels. Number them before thinning.")
    rows = known.get_indexer(asked)
    if rows.min() < 0 or not _same_draws(trace, posterior, rows):
        raise ValueError("thinned was not made from this idata. Pass the draws it came from.")
    return rows


def settled(trace: Trace, posterior: xr.Dataset) -> Array:
    """Mark the draws (chain, draw) after the burn-in that a result records."""
    burn_in = np.atleast_1d(posterior.attrs.get("cube_burn_in", 0))
    return np.arange(trace.shape[1]) >= np.resize(burn_in, trace.shape[0])[:, None]


def _same_draws(trace: Trace, posterior: xr.Dataset, rows: Array) -> bool:
    """Tell whether some kept draws have the run's values, in the smallest shared variable."""
    shared = [name for name in trace.names if name in posterior]
    if not shared:
        return False
    # A discrete variable may agree by chance.
    name = min(shared, key=lambda k: (posterior[k].dtype.kind != "f", trace.posterior[k].size))
    dims, order = posterior[WEIGHT].dims, np.argsort(rows)[evenly_spaced(len(rows), COMPARED)]
    at = np.unravel_index(order, posterior[WEIGHT].shape)
    ours = posterior[name].reset_coords(drop=True).drop_vars([*dims, *SAMPLE_DIMS], errors="ignore")
    ours = ours.isel({dim: xr.Variable("draw", k) for dim, k in zip(dims, at, strict=True)})
    theirs = take_rows(trace.posterior[[name]], rows[order])[name].squeeze("chain", drop=True)
    a, b = xr.broadcast(*xr.align(ours, theirs.drop_vars("draw")))
    close = np.isclose(a, b.transpose(*a.dims), rtol=1e-6, atol=0, equal_nan=True)
    return bool(close.size and a.copy(data=close).any(set(a.dims) - {"draw"}).all())
