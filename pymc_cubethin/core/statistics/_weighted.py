"""Statistics under signed weights. With equal weights, each is the usual one.

Values are (p, n): a row for each quantity. Weights have that shape too, and each row of
them sums to 1, so that a quantity can skip its own NaN.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array

ROUNDING = 1e-9


def size(w: Array) -> Array:
    """Return how many draws the weights amount to: their number, if they are equal in size."""
    n = np.abs(w).sum(1) ** 2 / (w * w).sum(1)
    return np.where(np.abs(n - n.round()) < ROUNDING * n, n.round(), n)


def mean(x: Array, w: Array) -> Array:
    """Return the weighted means (p,)."""
    origin = np.nan_to_num(x[:, :1], posinf=0, neginf=0)  # keeps 1e9 +- 1e-3 apart
    return origin[:, 0] + (w * (x - origin)).sum(1)


def variance(x: Array, w: Array) -> Array:
    """Return the variances (p,), with Bessel's correction. Signed ones can be negative."""
    n = size(w)
    return (w * (x - mean(x, w)[:, None]) ** 2).sum(1) * n / np.where(n > 1, n - 1, np.nan)


def independent_error(x: Array, w: Array, source_ess: float) -> Array:
    """Return the error (p,) that the mean would have with no balancing and no control variates."""
    n, squares = size(w), (x - mean(x, w)[:, None]) ** 2
    spread = (np.abs(w) * squares).sum(1) / np.abs(w).sum(1)
    both = (w * w * squares).sum(1) + spread / source_ess
    return np.sqrt(both * n / np.where(n > 1, n - 1, np.nan))


def cdf(x: Array, w: Array) -> tuple[Array, Array]:
    """Return the sorted values and their CDF, both (p, n), made monotone and kept in [0, 1]."""
    order = np.argsort(x, axis=1, kind="stable")
    raw = np.take_along_axis(w, order, 1).cumsum(1).clip(0, 1)
    above = np.maximum.accumulate(raw, axis=1)
    below = np.minimum.accumulate(raw[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(x, order, 1), (above + below) / 2


def quantiles(x: Array, w: Array, levels: Sequence[float]) -> list[Array]:
    """Return a (p,) array for each level.

    Each is the mean of the inverse CDF over a window one draw wide. With equal weights
    that is NumPy's linear interpolation.
    """
    ordered, total = cdf(x, w)
    n = size(w)[:, None]
    result = []
    for level in levels:
        shares = np.diff((total * n - level * (n - 1)).clip(0, 1), prepend=0)
        shares[shares < ROUNDING] = 0
        pivot = np.take_along_axis(ordered, shares.argmax(1)[:, None], 1)
        offsets = np.where((shares > 0) & (ordered != pivot), ordered - pivot, 0)
        result.append(pivot[:, 0] + (shares * offsets).sum(1))
    return _unless_nan(x, result)


def hdi(x: Array, w: Array, probability: float) -> list[Array]:
    """Return the bounds (p,) of the narrowest interval between draws that holds this mass."""
    ordered, total = cdf(x, w)
    bounds = np.full((2, len(x)), np.nan)
    for j, (values, below, n) in enumerate(zip(ordered, total, size(w), strict=True)):
        if np.isnan(n):
            continue
        counts = np.diff(below, prepend=0) > 0
        values, below = values[counts], below[counts]
        upper = np.searchsorted(below, below + (np.floor(probability * n) - 1e-6) / n)
        upper = upper[upper < len(values)]
        if len(upper):
            lower = np.argmin(values[upper] - values[: len(upper)])
            bounds[:, j] = values[lower], values[upper[lower]]
        else:
            bounds[:, j] = values[0], values[-1]
    return _unless_nan(x, list(bounds))


def _unless_nan(x: Array, results: list[Array]) -> list[Array]:
    missing = np.isnan(x).any(1)
    return [np.where(missing, np.nan, result) for result in results]
