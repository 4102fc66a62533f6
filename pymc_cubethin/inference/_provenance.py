"""Find the draws of a result in the run that they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core._arrays import Array, evenly
from ..io._columns import Columns, width
from ..io._format import ORIGIN, WEIGHT, normalised, single_result
from ..io._readers import Reader, reader_for
from ..io._run import SAMPLE_DIMS, Run
from ..io._writing import take_rows

REFERENCE_NUMBERS, REFERENCE_ROWS = 2**23, 2**18  # a longer run is read at evenly spaced draws

Sample = tuple[Array, Array]  # rows of the run, and their weights


@dataclass(frozen=True)
class Provenance:
    """A run, and where in it the draws of a result are."""

    run: Run
    reader: Reader
    kept: Sample
    settled: Array  # the rows after burn-in

    @classmethod
    def read(cls, idata: Any, thinned: Any) -> "Provenance":
        posterior, run = single_result(thinned, "thinned"), Run.read(idata)
        known = pd.MultiIndex.from_arrays([labels.ravel() for labels in run.labels])
        asked = pd.MultiIndex.from_arrays([posterior[key].values.ravel() for key in ORIGIN])
        if not known.is_unique:
            raise ValueError("idata repeats chain or draw labels. Number them before thinning.")
        rows, weights = known.get_indexer(asked), normalised(posterior[WEIGHT].values.ravel())
        if rows.min() < 0 or not _same_draw(run, posterior, rows):
            raise ValueError("thinned was not made from this idata. Pass the draws it came from.")
        burn_in = np.atleast_1d(posterior.attrs.get("cube_burn_in", 0))
        settled = np.arange(run.shape[1]) >= np.resize(burn_in, run.shape[0])[:, None]
        order = np.argsort(rows, kind="stable")
        order = order[weights[order] != 0]
        kept = rows[order], weights[order]
        return cls(run, reader_for(run), kept, np.flatnonzero(settled))

    def values(self, parts: list[Columns], rows: Array) -> Array:
        return self.reader.take(self.reader.read(parts), rows)

    def reference(self, parts: list[Columns]) -> tuple[Array, Array]:
        """Return the rows that stand for the whole run, without padding, and their values."""
        most = min(REFERENCE_NUMBERS // width(parts), REFERENCE_ROWS)
        rows = self.settled[evenly(len(self.settled), most)]
        values = self.values(parts, rows)
        present = ~np.isnan(values).all(1)
        return rows[present], values[present]


def _same_draw(run: Run, posterior: xr.Dataset, rows: Array) -> bool:
    """Tell whether the first kept draw has the run's values, in the smallest shared variable."""
    shared = [name for name in run.names if name in posterior]
    if not shared:
        return False
    name = min(shared, key=lambda name: run.posterior[name].size)
    theirs = take_rows(run.posterior[[name]], rows[:1])[name].squeeze(SAMPLE_DIMS, drop=True)
    ours = posterior[name].isel(dict.fromkeys(posterior[WEIGHT].dims, 0), drop=True)
    a, b = xr.broadcast(*xr.align(ours, theirs))
    return bool(np.isclose(a, b.transpose(*a.dims), rtol=1e-6, atol=0, equal_nan=True).any())
