"""Quantiles and intervals under signed weights. With equal weights, each is ArviZ's.

Values x and weights w are (p, n): a row for each quantity. Each row of weights sums to 1.

Where weights are negative, the cumulative weight is not monotone. Its running maximum from the left
and its running minimum from the right are, and they enclose it. We take their average as the CDF.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._weighted import ROUNDING

JUST_OVER = 1e-6  # of a draw's weight; it turns "at least" into "more than", whatever the rounding


class Cdf(NamedTuple):
    """Weighted distribution functions. Each field is (p, n)."""

    values: Array  # sorted along each row
    lower: Array  # the greatest monotone function under the cumulative weight
    upper: Array  # the least one over it; the two differ only where weights are negative

    @classmethod
    def of(cls, x: Array, w: Array) -> "Cdf":
        order = np.argsort(x, axis=1, kind="stable")
        cumulative = np.take_along_axis(w, order, axis=1).cumsum(axis=1).clip(0, 1)
        lower = np.minimum.accumulate(cumulative[:, ::-1], axis=1)[:, ::-1]
        upper = np.maximum.accumulate(cumulative, axis=1)
        return cls(np.take_along_axis(x, order, axis=1), lower, upper)

    @property
    def levels(self) -> Array:
        """The CDF at each of the sorted values."""
        return (self.lower + self.upper) / 2


def quantiles(x: Array, w: Array, levels: Sequence[float]) -> list[Array]:
    """Return the quantiles (p,) at each level.

    Each is the mean of the inverse CDF over a window of width 1 / n, which starts at
    level (n - 1) / n. With equal weights, that is NumPy's linear interpolation.
    """
    return _nan_where_missing(x, quantiles_of(Cdf.of(x, w), w, levels))


def eti(x: Array, w: Array, probability: float) -> list[Array]:
    """Return the two bounds (p,) of the equal-tailed interval that holds this mass."""
    tail = (1 - probability) / 2
    cdf = Cdf.of(x, w)
    lower, upper = quantiles_of(cdf, w, [tail, 1 - tail])

    # With unequal weights, interpolation could step past a heavy draw and so lose all its mass.
    # The interval is widened until it leaves out no more than half an ordinary draw too much.
    n = np.count_nonzero(w, axis=1)
    most_outside = (tail + 0.5 / n)[:, None]
    rows = np.arange(len(x))
    first_needed = cdf.values[rows, (cdf.upper > most_outside + ROUNDING).argmax(axis=1)]
    last_needed = cdf.values[rows, (cdf.lower >= 1 - most_outside - ROUNDING).argmax(axis=1)]
    equal = (w.min(axis=1) >= 0) & (w.max(axis=1) * n < 1 + ROUNDING)
    lower = np.where(equal, lower, np.minimum(lower, first_needed))
    upper = np.where(equal, upper, np.maximum(upper, last_needed))
    return _nan_where_missing(x, [lower, upper])


def hdi(x: Array, w: Array, probability: float) -> list[Array]:
    """Return the two bounds (p,) of the narrowest interval between draws that holds this mass."""
    bounds = np.full((2, len(x)), np.nan)
    for j, (values, cdf_lower, cdf_upper) in enumerate(zip(*Cdf.of(x, w), strict=True)):
        if np.isnan(cdf_lower[-1]):
            continue
        # As in ArviZ, an interval holds more than floor(probability n) ordinary draws.
        n = np.count_nonzero(w[j])
        needed = (np.floor(probability * n) + JUST_OVER) / n
        mass_before = np.append(0, cdf_upper[:-1])
        ends = np.searchsorted(cdf_lower, mass_before + needed)  # of the interval from each draw
        starts = np.flatnonzero(ends < len(values))
        if len(starts):
            narrowest = starts[np.argmin(values[ends[starts]] - values[starts])]
            bounds[:, j] = values[narrowest], values[ends[narrowest]]
        else:
            bounds[:, j] = values[0], values[-1]
    return _nan_where_missing(x, list(bounds))


def quantiles_of(cdf: Cdf, w: Array, levels: Sequence[float | Array]) -> list[Array]:
    """Do as `quantiles`, on a CDF without NaN. A level may differ by row, as (p, 1)."""
    n = np.count_nonzero(w, axis=1, keepdims=True)
    draws_below = cdf.levels * n
    result = []
    for level in levels:
        window_covered = (draws_below - level * (n - 1)).clip(0, 1)
        shares = np.diff(window_covered, prepend=0)
        shares[shares < ROUNDING] = 0
        # Measuring from the main value keeps ties exact, and infinite values out of the sum.
        main = np.take_along_axis(cdf.values, shares.argmax(axis=1)[:, None], axis=1)
        offsets = np.where((shares > 0) & (cdf.values != main), cdf.values - main, 0)
        result.append(main[:, 0] + (shares * offsets).sum(axis=1))
    return result


def _nan_where_missing(x: Array, results: list[Array]) -> list[Array]:
    missing = np.isnan(x).any(axis=1)
    return [np.where(missing, np.nan, result) for result in results]
