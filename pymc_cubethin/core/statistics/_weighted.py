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


def is_event(values: Array) -> bool:
    """Tell whether values are all 0 or 1, whatever their type. NaN is padding."""
    return bool(((values == 0) | (values == 1) | (values != values)).all())


def unseen_event_error(n: float) -> float:
    """Return an error for a chance that n draws put at 0 or 1; it may be 3 / n from there."""
    return 1.5 / n


def independent_error(x: Array, w: Array, source_ess: float) -> Array:
    """Return the error (p,) that the mean would have with no balancing and no control variates."""
    n, squares = size(w), (x - mean(x, w)[:, None]) ** 2
    spread = (np.abs(w) * squares).sum(1) / np.abs(w).sum(1)
    both = (w * w * squares).sum(1) + np.where(spread > 0, spread / source_ess, 0)
    return np.sqrt(both * n / np.where(n > 1, n - 1, np.nan))


def cdf(x: Array, w: Array) -> tuple[Array, Array, Array]:
    """Return the sorted values, and the monotone bounds below and above their CDF: each (p, n).

    The bounds differ only where weights are negative.
    """
    order = np.argsort(x, axis=1, kind="stable")
    raw = np.take_along_axis(w, order, 1).cumsum(1).clip(0, 1)
    below = np.minimum.accumulate(raw[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(x, order, 1), below, np.maximum.accumulate(raw, axis=1)


def quantiles(x: Array, w: Array, levels: Sequence[float]) -> list[Array]:
    """Return a (p,) array for each level.

    Each is the mean of the inverse CDF over a window one ordinary draw wide. With equal weights
    that is NumPy's linear interpolation.
    """
    return _quantiles(x, w, levels, *cdf(x, w))


def eti(x: Array, w: Array, probability: float) -> list[Array]:
    """Return the bounds (p,) of the equal-tailed interval that holds this mass."""
    tail, (ordered, below, above) = (1 - probability) / 2, cdf(x, w)
    lower, upper = _quantiles(x, w, [tail, 1 - tail], ordered, below, above)
    # Interpolation must not step past a heavy draw, and so lose all its mass.
    count = np.count_nonzero(w, axis=1, keepdims=True)
    equal = (w.min(1, keepdims=True) >= 0) & (w.max(1, keepdims=True) * count < 1 + ROUNDING)
    most, rows = tail + 0.5 / count, np.arange(len(x))
    first = ordered[rows, (above > most + ROUNDING).argmax(1)]
    last = ordered[rows, (below >= 1 - most - ROUNDING).argmax(1)]
    return [
        np.where(equal[:, 0], lower, np.minimum(lower, first)),
        np.where(equal[:, 0], upper, np.maximum(upper, last)),
    ]


def hdi(x: Array, w: Array, probability: float) -> list[Array]:
    """Return the bounds (p,) of the narrowest interval between draws that holds this mass."""
    bounds = np.full((2, len(x)), np.nan)
    for j, (values, below, above) in enumerate(zip(*cdf(x, w), strict=True)):
        if np.isnan(below[-1]):
            continue
        n, before = np.count_nonzero(w[j]), np.append(0, above[:-1])
        upper = np.searchsorted(below, before + (np.floor(probability * n) + 1e-6) / n)
        if len(lower := np.flatnonzero(upper < len(values))):
            best = lower[np.argmin(values[upper[lower]] - values[lower])]
            bounds[:, j] = values[best], values[upper[best]]
        else:
            bounds[:, j] = values[0], values[-1]
    return _unless_nan(x, list(bounds))


def _quantiles(
    x: Array, w: Array, levels: Sequence[float], ordered: Array, below: Array, above: Array
) -> list[Array]:
    total, n = (below + above) / 2, np.count_nonzero(w, axis=1, keepdims=True)
    result = []
    for level in levels:
        shares = np.diff((total * n - level * (n - 1)).clip(0, 1), prepend=0)
        shares[shares < ROUNDING] = 0
        pivot = np.take_along_axis(ordered, shares.argmax(1)[:, None], 1)
        offsets = np.where((shares > 0) & (ordered != pivot), ordered - pivot, 0)
        result.append(pivot[:, 0] + (shares * offsets).sum(1))
    return _unless_nan(x, result)


def _unless_nan(x: Array, results: list[Array]) -> list[Array]:
    missing = np.isnan(x).any(1)
    return [np.where(missing, np.nan, result) for result in results]
