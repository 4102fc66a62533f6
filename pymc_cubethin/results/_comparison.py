"""A result beside the draws it came from, and beside plain thinning."""

from typing import Any

import numpy as np
import pandas as pd

from ..containers._chunking import representatives
from ..core import energy_distance, kernel_stein_discrepancy, star_discrepancy
from ..core._arrays import Array, evenly_spaced, whitener
from ..core._warnings import listed
from ..core.refinement._priorities import MAIN_LEVELS
from ..core.statistics import _weighted as weighted
from ..core.statistics._criteria import median_distance
from ._provenance import Provenance, Sample

PAIRWISE_ROWS = 10_000  # for the criteria whose time grows with the square
BLOCK_PAIRS = 4  # few, so that a block is long beside the chains' memory
RESOLUTION = 2  # in the reference's own errors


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
        noise = {k: v for k, v in self.attrs.get("reference_error", {}).items() if k in self}
        undecided = [name for name in self.attrs.get("undecided", ()) if name in noise]
        own = ", ".join(f"{name} {value:.2g}" for name, value in noise.items())
        return [f"The reference's own error: {own}."] * bool(noise) + [
            f"Too close to tell apart: {', '.join(undecided)}."
        ] * bool(undecided)


def errors(
    provenance: Provenance, var_names: Any, notes: list[str]
) -> tuple[pd.DataFrame, list[Sample]]:
    """Return the table of `pymc_cubethin.compare`; also its two samples, then the reference."""
    parts = [
        part for part, _ in representatives(provenance.trace, provenance.trace.select(var_names))
    ]
    n = len(provenance.kept[0])
    if n > PAIRWISE_ROWS:
        raise ValueError(
            f"compare takes a result of up to {PAIRWISE_ROWS} draws, and this has {n}. "
            "Compare a smaller result of thin_cube."
        )
    rows, reference = provenance.reference(parts)
    samples = [provenance.kept, _equally(rows[evenly_spaced(len(rows), n)])]
    tables = np.split(provenance.values(parts, np.concatenate([r for r, _ in samples])), [n])
    usable = np.isfinite(np.vstack([reference, *tables])).all(0) & (np.ptp(reference, axis=0) > 0)
    if not usable.any():
        raise ValueError("No variable is both finite and varying. Choose others with var_names.")

    reference = reference[:, usable]
    centre, sd = reference.mean(0), reference.std(0, ddof=1)
    reference = (reference - centre) / sd
    white, few = whitener(reference), reference[evenly_spaced(len(reference), PAIRWISE_ROWS)]
    lines = [
        _distances((table[:, usable] - centre) / sd, weights, reference, few, white)
        for table, (_, weights) in zip(tables, samples, strict=True)
    ]
    result = Comparison(lines, pd.Index(["cube thinning", "plain thinning"], name="method"))
    result.attrs["reference"] = f"{len(rows)} equally weighted draws of idata, after burn-in"
    result.attrs["reference_error"] = noise = _own_error(reference, white)

    # The energy distance is a square.
    roots = np.array([0.5 if name == "energy_distance" else 1 for name in noise])
    ours, plain, own = np.array([*result.to_numpy(), list(noise.values())]) ** roots
    undecided = ~(np.abs(ours - plain) > RESOLUTION * own)
    result.attrs["undecided"] = result.columns[undecided].tolist()
    behind = result.columns[undecided & (ours > plain)]
    if len(behind) and RESOLUTION * noise["mean_error"] > n**-0.5:  # about plain thinning's error
        notes.append(
            f"Plain thinning looks better on {listed(behind)}, but compare cannot tell the two "
            "apart there: its reference is too noisy. Plain thinning shares that Monte Carlo "
            "error, and cube thinning removes some of it. Read mcse_mean in az.summary, or run "
            "longer chains."
        )
    return result, [*samples, _equally(rows[evenly_spaced(len(rows), 1000)])]


def _distances(
    z: Array, weights: Array, other: Array, few: Array, white: Array
) -> dict[str, float]:
    """Measure a standardised sample against another, of which `few` are evenly spaced rows."""
    w = np.broadcast_to(weights, z.T.shape)
    with np.errstate(all="ignore"):
        misses = {
            "mean_error": weighted.mean(z.T, w) - other.mean(0),
            "sd_error": np.sqrt(weighted.variance(z.T, w)) - other.std(0, ddof=len(other) > 1),
            "quantile_error": weighted.quantiles(z.T, w, MAIN_LEVELS)
            - np.quantile(other, MAIN_LEVELS, axis=0),
        }
    return {name: float(np.sqrt(np.mean(miss**2))) for name, miss in misses.items()} | {
        "energy_distance": energy_distance(z @ white, few @ white, weights),
        "star_discrepancy": star_discrepancy(z, few, weights),
    }


def _own_error(reference: Array, white: Array) -> dict[str, float]:
    """Return how far the reference is from the posterior, by how far its blocks are apart."""
    blocks = np.array_split(reference, 2 * min(BLOCK_PAIRS, len(reference) // 2))
    blocks = [block[evenly_spaced(len(block), PAIRWISE_ROWS // 4)] for block in blocks]
    half = len(blocks) // 2
    pairs = zip(blocks[:half], blocks[half:], strict=True)
    apart = pd.DataFrame(_distances(a, _equally(a)[1], b, b, white) for a, b in pairs)
    noise = np.sqrt((apart**2).mean() / (2 * len(blocks)))
    noise["energy_distance"] = apart["energy_distance"].mean() / (2 * len(blocks))
    return noise.to_dict()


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
