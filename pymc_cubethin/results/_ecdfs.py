"""A panel of `plot_thinned`: the kept draws' weighted ECDF, over that of all draws."""

from typing import Any

import numpy as np

from ..containers._weights import normalised
from ..core._arrays import Array, evenly_spaced
from ..core.statistics._quantiles import Cdf
from ._panels import POINTS

TAIL = 0.002  # of the draws, left off each end of an axis so that no outlier squashes the rest
AXIS_MARGIN = 0.05  # of the range that is shown


def draw_ecdfs(panel: Any, reference: Array, kept: Array, weights: Array) -> None:
    """Draw one element's ECDF over all draws (n,), and its weighted one over the kept (M,)."""
    reference = reference[np.isfinite(reference)]
    finite = np.isfinite(kept)
    if not len(reference) or not finite.any():
        return
    equal = np.full(len(reference), 1 / len(reference))
    _draw_ecdf(panel, reference, equal, color="0.72", linewidth=3.5, label="all draws")
    weights = normalised(weights[finite])
    _draw_ecdf(panel, kept[finite], weights, color="C0", linewidth=1.2, label=f"{len(kept)} kept")

    low, high = np.quantile(reference, [TAIL, 1 - TAIL])
    if low < high:
        margin = AXIS_MARGIN * (high - low)
        panel.set_xlim(low - margin, high + margin)


def _draw_ecdf(panel: Any, values: Array, weights: Array, **style: Any) -> None:
    cdf = Cdf.of(values[None], weights[None])
    last = len(values) - 1
    steps = np.append(evenly_spaced(last, POINTS), last)
    x = np.append(cdf.values[0, 0], cdf.values[0, steps])
    y = np.append(0, cdf.levels[0, steps])
    panel.step(x, y, where="post", snap=False, **style)
