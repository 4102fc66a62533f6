"""A result beside the draws it came from, and beside plain thinning."""

from typing import Any

import numpy as np
import pandas as pd

from ..core import energy_distance, kernel_stein_discrepancy, star_discrepancy
from ..core._arrays import Array, evenly, whitener
from ..core.refinement._features import MAIN_LEVELS
from ..core.statistics import _weighted as weighted
from ..core.statistics._criteria import median_distance
from ..io._chunking import representatives
from ._provenance import Provenance, Sample

PAIRWISE_ROWS = 10_000  # for the criteria whose time grows with the square


def errors(provenance: Provenance, var_names: Any) -> tuple[pd.DataFrame, list[Sample]]:
    """Return the table of `pymc_cubethin.compare`; also its two samples, then the reference."""
    parts = [part for part, _ in representatives(provenance.run, provenance.run.select(var_names))]
    n = len(provenance.kept[0])
    if n > PAIRWISE_ROWS:
        raise ValueError(
            f"compare takes a result of up to {PAIRWISE_ROWS} draws, and this has {n}. "
            "Compare a smaller result of thin_cube."
        )
    rows, reference = provenance.reference(parts)
    samples = [provenance.kept, _equally(rows[evenly(len(rows), n)])]
    tables = np.split(provenance.values(parts, np.concatenate([r for r, _ in samples])), [n])
    usable = np.isfinite(np.vstack([reference, *tables])).all(0) & (np.ptp(reference, axis=0) > 0)
    if not usable.any():
        raise ValueError("No variable is both finite and varying. Choose others with var_names.")

    reference = reference[:, usable]
    centre, sd = reference.mean(0), reference.std(0, ddof=1)
    reference = (reference - centre) / sd
    truth = np.quantile(reference, MAIN_LEVELS, axis=0)
    white, few = whitener(reference), reference[evenly(len(reference), PAIRWISE_ROWS)]
    lines = []
    for table, (_, weights) in zip(tables, samples, strict=True):
        z = (table[:, usable] - centre) / sd
        w = np.broadcast_to(weights, z.T.shape)
        with np.errstate(invalid="ignore"):
            misses = {
                "mean_error": weighted.mean(z.T, w),
                "sd_error": np.sqrt(weighted.variance(z.T, w)) - 1,
                "quantile_error": weighted.quantiles(z.T, w, MAIN_LEVELS) - truth,
            }
        line = {name: np.sqrt(np.mean(miss**2)) for name, miss in misses.items()}
        line["energy_distance"] = energy_distance(z @ white, few @ white, weights)
        line["star_discrepancy"] = star_discrepancy(z, few, weights)
        lines.append(line)
    result = pd.DataFrame(lines, pd.Index(["cube thinning", "plain thinning"], name="method"))
    result.attrs["reference"] = f"{len(rows)} equally weighted draws of idata, after burn-in"
    return result, [*samples, _equally(rows[evenly(len(rows), 1000)])]


def stein_discrepancies(
    scored: tuple[Array, Array] | None, samples: list[Sample], notes: list[str]
) -> list[float]:
    """Return each sample's discrepancy, from (draws, scores); the last one sets the scales."""
    if not scored or not all(np.isfinite(array).all() for array in scored):
        notes.append("The Stein discrepancy is NaN: this model lacks valid, finite scores.")
        return [np.nan] * (len(samples) - 1)
    ends = np.cumsum([len(rows) for rows, _ in samples[:-1]])
    draws, scores = (np.split(array, ends) for array in scored)
    sd = draws[-1].std(0)
    sd[sd == 0] = 1
    scale = median_distance(draws[-1] / sd)
    return [
        kernel_stein_discrepancy(x / sd, s * sd, weights, length_scale=scale)
        for x, s, (_, weights) in zip(draws, scores, samples[:-1], strict=False)
    ]


def _equally(rows: Array) -> Sample:
    return rows, np.full(len(rows), 1 / len(rows))
