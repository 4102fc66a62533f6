"""A result beside the draws it came from, and beside plain thinning."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import energy_distance, kernel_stein_discrepancy, star_discrepancy
from ..core._arrays import Array, evenly, whitener
from ..core.statistics import _weighted as weighted
from ..core.statistics._criteria import median_distance
from ..io._chunking import backend_for, values_of
from ..io._columns import Columns
from ..io._format import ORIGIN, WEIGHT, normalised, weighted_posterior
from ..io._readers import Serial
from ..io._run import SAMPLE_DIMS, Source, take_rows

REFERENCE_NUMBERS, REFERENCE_ROWS = 2**23, 2**18  # a longer run is read at evenly spaced draws
PAIRWISE_ROWS = 10_000  # for the criteria whose time grows with the square
LEVELS = [0.055, 0.5, 0.945]

Sample = tuple[Array, Array]  # rows of the source, and their weights


@dataclass(frozen=True)
class Pair:
    """A source, and where in it the draws of a result are."""

    source: Source
    backend: Serial
    kept: Sample
    settled: Array  # the rows after burn-in

    @classmethod
    def read(cls, idata: Any, thinned: Any) -> "Pair":
        posterior, source = weighted_posterior(thinned, "thinned"), Source.read(idata)
        known = pd.MultiIndex.from_arrays([labels.ravel() for labels in source.labels])
        asked = pd.MultiIndex.from_arrays([posterior[key].values.ravel() for key in ORIGIN])
        if not known.is_unique:
            raise ValueError("idata repeats chain or draw labels. Number them before thinning.")
        rows, weights = known.get_indexer(asked), normalised(posterior[WEIGHT].values.ravel())
        if rows.min() < 0 or not _same_draw(source, posterior, rows):
            raise ValueError("thinned was not made from this idata. Pass the draws it came from.")
        burn_in = np.atleast_1d(posterior.attrs.get("cube_burn_in", 0))
        settled = np.arange(source.shape[1]) >= np.resize(burn_in, source.shape[0])[:, None]
        order = np.argsort(rows, kind="stable")
        order = order[weights[order] != 0]
        kept = rows[order], weights[order]
        return cls(source, backend_for(source), kept, np.flatnonzero(settled))

    def values(self, parts: list[Columns], *row_sets: Array) -> list[Array]:
        """Return these columns at each set of rows, in one pass."""
        rows = np.unique(np.concatenate(row_sets))
        table = self.backend.take(self.backend.read(parts), rows)
        return [table[np.searchsorted(rows, wanted)] for wanted in row_sets]

    def reference(self, parts: list[Columns]) -> tuple[Array, Array]:
        """Return the rows that stand for the whole run, without padding, and their values."""
        most = min(REFERENCE_NUMBERS // sum(part.width for part in parts), REFERENCE_ROWS)
        rows = self.settled[evenly(len(self.settled), most)]
        (values,) = self.values(parts, rows)
        present = ~np.isnan(values).all(1)
        return rows[present], values[present]


def errors(pair: Pair, var_names: Any) -> tuple[pd.DataFrame, list[Sample]]:
    """Return the table of `pymc_cubethin.compare`; also its two samples, then the reference."""
    parts = values_of(pair.source, pair.source.select(var_names))
    rows, reference = pair.reference(parts)
    n = len(pair.kept[0])
    if n > PAIRWISE_ROWS:
        raise ValueError(
            f"compare takes a result of up to {PAIRWISE_ROWS} draws, and this has {n}. "
            "Compare a smaller result of thin_cube."
        )
    samples = [pair.kept, _equally(rows[evenly(len(rows), n)])]
    tables = pair.values(parts, *(sample[0] for sample in samples))
    usable = np.isfinite(np.vstack([reference, *tables])).all(0) & (np.ptp(reference, axis=0) > 0)
    if not usable.any():
        raise ValueError("No variable is both finite and varying. Choose others with var_names.")

    reference = reference[:, usable]
    centre, sd = reference.mean(0), reference.std(0, ddof=1)
    reference = (reference - centre) / sd
    truth = np.quantile(reference, LEVELS, axis=0)
    white, few = whitener(reference), reference[evenly(len(reference), PAIRWISE_ROWS)]
    lines = []
    for table, (_, weights) in zip(tables, samples, strict=True):
        z = (table[:, usable] - centre) / sd
        w = np.broadcast_to(weights, z.T.shape)
        with np.errstate(invalid="ignore"):
            misses = {
                "mean_error": weighted.mean(z.T, w),
                "sd_error": np.sqrt(weighted.variance(z.T, w)) - 1,
                "quantile_error": weighted.quantiles(z.T, w, LEVELS) - truth,
            }
        line = {name: np.sqrt(np.mean(miss**2)) for name, miss in misses.items()}
        line["energy_distance"] = energy_distance(z @ white, few @ white, weights)
        line["star_discrepancy"] = star_discrepancy(z, few, weights)
        lines.append(line)
    result = pd.DataFrame(lines, pd.Index(["cube thinning", "plain thinning"], name="method"))
    result.attrs["reference"] = f"{len(rows)} equally weighted draws of idata, after burn-in"
    return result, [*samples, _equally(rows[evenly(len(rows), 1000)])]


def stein_discrepancies(
    scored: list[tuple[Array, Array]], samples: list[Sample], notes: list[str]
) -> list[float]:
    """Return each sample's discrepancy, from (draws, scores); the last one sets the scales."""
    if not scored or not all(np.isfinite(array).all() for both in scored for array in both):
        notes.append("The Stein discrepancy is NaN: this model lacks valid, finite scores.")
        return [np.nan] * (len(samples) - 1)
    sd = scored[-1][0].std(0)
    sd[sd == 0] = 1
    scale = median_distance(scored[-1][0] / sd)
    return [
        kernel_stein_discrepancy(x / sd, s * sd, weights, length_scale=scale)
        for (x, s), (_, weights) in zip(scored[:-1], samples, strict=False)
    ]


def _equally(rows: Array) -> Sample:
    return rows, np.full(len(rows), 1 / len(rows))


def _same_draw(source: Source, posterior: xr.Dataset, rows: Array) -> bool:
    """Tell whether the first kept draw has the source's values, in the smallest shared variable."""
    shared = [name for name in source.names if name in posterior]
    if not shared:
        return False
    name = min(shared, key=lambda name: source.posterior[name].size)
    theirs = take_rows(source.posterior[[name]], rows[:1])[name].squeeze(SAMPLE_DIMS, drop=True)
    ours = posterior[name].isel(dict.fromkeys(posterior[WEIGHT].dims, 0), drop=True)
    a, b = xr.broadcast(*xr.align(ours, theirs))
    return bool(np.isclose(a, b.transpose(*a.dims), rtol=1e-6, atol=0, equal_nan=True).any())
