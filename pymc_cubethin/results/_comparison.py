"""The table of `compare`: a result and plain thinning, each measured against the whole trace.

The trace after burn-in is the *reference*. It has Monte Carlo error of its own. Plain thinning
shares that error, and cube thinning removes some of it, so a noisy reference favours plain
thinning. We therefore estimate the reference's error, from how far apart its blocks are, and say
where it hides the difference.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..containers._targets import representatives
from ..core import energy_distance, kernel_stein_discrepancy, star_discrepancy
from ..core._arrays import Array, adjacent_slices, evenly_spaced
from ..core._scaling import whitener
from ..core._warnings import listed
from ..core.refinement._priorities import MAIN_LEVELS
from ..core.statistics import _weighted as weighted
from ..core.statistics._criteria import median_distance
from ..core.statistics._quantiles import quantiles
from ._provenance import Provenance, WeightedRows

PAIRWISE_ROWS = 10_000  # for the criteria whose time grows with the square of the rows
SCALE_ROWS = 1000  # of the reference; they fix the scales of the Stein kernel
BLOCK_PAIRS = 4  # few, so that a block is long beside the chains' autocorrelation time
RESOLUTION = 2  # a difference under this many of the reference's own errors may be chance


class Comparison(pd.DataFrame):
    """A DataFrame that prints, below itself, what its reference cannot tell apart."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        text = super().to_string(*args, **kwargs)
        return text and "\n".join([text, *self._footer()])

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and html + "".join(f"<p>{line}</p>" for line in self._footer())

    def _footer(self) -> list[str]:
        errors = self.attrs.get("reference_error", {})
        shown = [f"{name} {value:.2g}" for name, value in errors.items() if name in self]
        undecided = [name for name in self.attrs.get("undecided", ()) if name in self]
        lines = []
        if shown:
            lines.append(f"The reference's own error: {', '.join(shown)}.")
        if undecided:
            lines.append(f"Too close to tell apart: {', '.join(undecided)}.")
        return lines


class Samples(NamedTuple):
    """The rows of the trace that the Stein discrepancy needs scores at."""

    cube: WeightedRows
    plain: WeightedRows
    for_scales: WeightedRows


def comparison_table(
    provenance: Provenance, var_names: Any, notes: list[str]
) -> tuple[Comparison, Samples]:
    """Return the columns that need no model, and the samples that were compared."""
    trace = provenance.trace
    parts = [grid.columns for grid in representatives(trace, provenance.select(var_names))]
    cube = provenance.kept
    M = len(cube.rows)
    if M > PAIRWISE_ROWS:
        raise ValueError(
            f"compare takes a result of up to {PAIRWISE_ROWS} draws, and this has {M}. "
            "Compare a smaller result of thin_cube."
        )
    rows, reference = provenance.reference(parts)
    plain = WeightedRows.equally(rows[evenly_spaced(len(rows), M)])
    both = provenance.reader.read_rows(parts, np.append(cube.rows, plain.rows))

    usable = np.isfinite(np.vstack([reference, both])).all(axis=0) & (np.ptp(reference, axis=0) > 0)
    if not usable.any():
        raise ValueError("No variable is both finite and varying. Choose others with var_names.")
    centre = reference[:, usable].mean(axis=0)
    sd = reference[:, usable].std(axis=0, ddof=1)
    reference = (reference[:, usable] - centre) / sd
    both = (both[:, usable] - centre) / sd

    whitening = whitener(reference)
    lines = {
        "cube thinning": _distances(both[:M], cube.weights, reference, whitening),
        "plain thinning": _distances(both[M:], plain.weights, reference, whitening),
    }
    table = Comparison(list(lines.values()), pd.Index(lines, name="method"))
    table.attrs["reference"] = f"{len(rows)} equally weighted draws of idata, after burn-in"
    table.attrs["reference_error"] = _reference_error(reference, whitening)
    _mark_undecided(table, M, notes)
    for_scales = WeightedRows.equally(rows[evenly_spaced(len(rows), SCALE_ROWS)])
    return table, Samples(cube, plain, for_scales)


def stein_discrepancies(
    scored: tuple[Array, Array] | None, samples: Samples, notes: list[str]
) -> list[float]:
    """Return the discrepancy of cube thinning, and of plain thinning.

    `scored` holds the unconstrained draws and the scores at the rows of all three samples, in
    order; or it is None if the model has no valid scores.
    """
    if not scored or not all(np.isfinite(array).all() for array in scored):
        notes.append("The Stein discrepancy is NaN: this model lacks valid, finite scores.")
        return [np.nan, np.nan]
    draws, scores = scored
    cube, plain, for_scales = adjacent_slices(len(sample.rows) for sample in samples)
    sd = draws[for_scales].std(axis=0)
    sd[sd == 0] = 1
    draws = draws / sd
    scores = scores * sd
    length = median_distance(draws[for_scales])
    return [
        kernel_stein_discrepancy(draws[rows], scores[rows], sample.weights, length_scale=length)
        for rows, sample in ((cube, samples.cube), (plain, samples.plain))
    ]


def _distances(z: Array, weights: Array, reference: Array, whitening: Array) -> dict[str, float]:
    """Measure a weighted sample z (n, p) against an equally weighted one. Both are standardised."""
    w = np.broadcast_to(weights, z.T.shape)
    ddof = 1 if len(reference) > 1 else 0
    with np.errstate(all="ignore"):
        mean_errors = weighted.mean(z.T, w) - reference.mean(axis=0)
        sd_errors = np.sqrt(weighted.variance(z.T, w)) - reference.std(axis=0, ddof=ddof)
        quantile_errors = quantiles(z.T, w, MAIN_LEVELS) - np.quantile(reference, MAIN_LEVELS, 0)
    fewer = reference[evenly_spaced(len(reference), PAIRWISE_ROWS)]
    return {
        "mean_error": _root_mean_square(mean_errors),
        "sd_error": _root_mean_square(sd_errors),
        "quantile_error": _root_mean_square(quantile_errors),
        "energy_distance": energy_distance(z @ whitening, fewer @ whitening, weights),
        "star_discrepancy": star_discrepancy(z, fewer, weights),
    }


def _root_mean_square(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _reference_error(reference: Array, whitening: Array) -> dict[str, float]:
    """Return how far the reference (n, p) is from the posterior, in each column of the table.

    The squared distance between two of its k blocks is about 2 k times the reference's own.
    """
    n_pairs = min(BLOCK_PAIRS, len(reference) // 2)
    blocks = np.array_split(reference, 2 * n_pairs)
    blocks = [block[evenly_spaced(len(block), PAIRWISE_ROWS // BLOCK_PAIRS)] for block in blocks]
    distances = pd.DataFrame(
        _distances(first, np.full(len(first), 1 / len(first)), second, whitening)
        for first, second in zip(blocks[:n_pairs], blocks[n_pairs:], strict=True)
    )
    errors = np.sqrt((distances**2).mean() / (2 * len(blocks)))
    # The energy distance is a square already.
    errors["energy_distance"] = distances["energy_distance"].mean() / (2 * len(blocks))
    return errors.to_dict()


def _mark_undecided(table: Comparison, M: int, notes: list[str]) -> None:
    """Record the columns in which the reference's error hides the difference between the rows."""
    reference_error = table.attrs["reference_error"]
    distances = np.vstack([table.to_numpy(), list(reference_error.values())])
    is_square = table.columns == "energy_distance"
    cube, plain, reference = np.where(is_square, np.sqrt(distances), distances)
    undecided = ~(np.abs(cube - plain) > RESOLUTION * reference)
    table.attrs["undecided"] = table.columns[undecided].tolist()

    behind = table.columns[undecided & (cube > plain)]
    error_of_plain_thinning = M**-0.5
    if len(behind) and RESOLUTION * reference_error["mean_error"] > error_of_plain_thinning:
        notes.append(
            f"Plain thinning looks better on {listed(behind)}, but compare cannot tell the two "
            "apart there: its reference is too noisy. Plain thinning shares that Monte Carlo "
            "error, and cube thinning removes some of it. Read mcse_mean in az.summary, or run "
            "longer chains."
        )
