"""Means, variances and standard errors under signed weights.

With equal weights, each is the usual one. Values x are (p, n): a row for each quantity. The weights
w have that shape too, so that a quantity can skip its own NaN, and each row of them sums to 1.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from .._arrays import Array, zero_if_not_finite

ROUNDING = 1e-9  # what a sum of weights may be off by
# If none of n draws shows an event, its chance may still be 3 / n, at 95% confidence.
RULE_OF_THREE = 3
UPPER_LEVEL = 0.975  # of a 95% interval


def kish_size(w: Array) -> Array:
    """Return (Σ|w|)² / Σw², (p,): the number of draws, if their weights are equal in size."""
    n = np.abs(w).sum(axis=1) ** 2 / (w * w).sum(axis=1)
    return np.where(np.abs(n - n.round()) < ROUNDING * n, n.round(), n)


def mean(x: Array, w: Array) -> Array:
    """Return the weighted means (p,)."""
    origin = zero_if_not_finite(x[:, :1])  # measuring from it keeps 1e9 ± 1e-3 apart
    return origin[:, 0] + (w * (x - origin)).sum(axis=1)


def variance(x: Array, w: Array) -> Array:
    """Return the variances (p,). Signed weights can make one negative.

    Weights of equal size get Bessel's correction, as in ArviZ. Unequal ones were fitted to give the
    posterior's moments, and the correction would only spoil that.
    """
    squares = (x - mean(x, w)[:, None]) ** 2
    equal_in_size = kish_size(w) == np.count_nonzero(w, axis=1)
    return (w * squares).sum(axis=1) * np.where(equal_in_size, _bessel(w), 1)


def unbalanced_error(x: Array, w: Array, source_ess: float) -> Array:
    """Return the error (p,) that the mean would have with no balancing and no control variates.

    se² = Σ w² (x - mean)² + var(x) / ESS. The first term is that of drawing at random from the
    source chains, and the second is the error of those chains.
    """
    squares = (x - mean(x, w)[:, None]) ** 2
    of_sampling = (w * w * squares).sum(axis=1)
    spread = (np.abs(w) * squares).sum(axis=1) / np.abs(w).sum(axis=1)
    of_chains = np.where(spread > 0, spread / source_ess, 0)
    return np.sqrt((of_sampling + of_chains) * _bessel(w))


def _bessel(w: Array) -> Array:
    """Return n / (n - 1), (p,), for Kish's size n; NaN for a single draw."""
    n = kish_size(w)
    return n / np.where(n > 1, n - 1, np.nan)


def is_event(values: Array) -> bool:
    """Tell whether values of any shape and type are all 0 or 1. NaN is padding, and is ignored."""
    is_nan = values != values
    return bool(((values == 0) | (values == 1) | is_nan).all())


def least_event_error(chance: Array, n: float) -> Array:
    """Return the least standard error (p,) of the chances that n independent draws vouch for.

    Those draws may miss an event of chance 3 / n, by the rule of three. So two standard errors must
    reach that far from 0, and from 1.
    """
    return (RULE_OF_THREE / n - np.minimum(chance, 1 - chance)).clip(0) / 2


def student_factor(terms: Array) -> Array:
    """Return how much to widen the standard error (p,) of a sum of independent terms (n, p).

    If a few terms hold all of the variance, they say little of its size. So this is Student's
    quantile over the normal one, with Satterthwaite's degrees of freedom, 2 (Σ e²)² / var(Σ e²),
    less one for the mean. Those are about n - 1 for normal terms, and 1 if one holds everything.
    """
    largest = np.abs(terms).max(axis=0)
    varies = largest > 0
    squares = np.where(varies, terms / np.where(varies, largest, 1), 1) ** 2
    n = len(terms)
    relative_variance = n * squares.var(axis=0) / squares.sum(axis=0) ** 2
    degrees_of_freedom = 2 / np.maximum(relative_variance, 2 / max(n, 2)) - 1
    return stdtrit(degrees_of_freedom, UPPER_LEVEL) / ndtri(UPPER_LEVEL)
