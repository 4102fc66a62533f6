"""The error that a nested sampler's weights have, since it only guesses its prior volumes.

With n live points, the log volume falls at each draw by an exponential amount with mean and sd
δ = 1 / n, and the weights use the mean. A step that was really larger takes weight from all later
draws together. To first order, a weighted mean of f so gains the variance

    δ² Σ_i C_i²,   with   C_i = Σ_{j ≥ i} u_j (f_j - mean) / Σ u.

It is negligible if f is unrelated to the likelihood. For a function of the likelihood alone, in d
dimensions, it is about d times the variance that independent draws would give.

References
----------
Skilling (2006), Nested sampling for general Bayesian computation, Bayesian Analysis 1, 833-859.
Higson, Handley, Hobson and Lasenby (2018), Sampling errors in nested sampling parameter
estimation, Bayesian Analysis 13, 873-896.
"""

import numpy as np

from .._arrays import Array
from .._sample_weights import SampleWeights

LIGHT_START = 0.01  # this share of the weight comes first, from draws where the likelihood leaps
WIDEST_POSTERIOR = 100  # in log volume, as δ times Kish's size; a normal needs d = 1600 to reach it


def shrinkage_variance(values: Array, rows: Array, weights: SampleWeights | None) -> Array:
    """Return that variance (p,), from values (n, p) at rows (n,) resampled to equal weights."""
    if weights is None or weights.time_series:
        return np.zeros(values.shape[1])
    order = np.argsort(rows)
    steps = np.diff(rows[order])  # C is constant between two resampled rows
    with np.errstate(all="ignore"):
        deviations = values[order] - values.mean(axis=0)
        partial_sums = deviations.cumsum(axis=0)[:-1] / len(rows)  # -C, as all of them sum to 0
        return shrinkage_rate(weights) ** 2 * (steps @ partial_sums**2)


def shrinkage_rate(weights: SampleWeights) -> float:
    """Return δ, or 0 for weights that are not a nested sampler's.

    A weight is a likelihood times a volume. The likelihood never falls, and often hardly rises. So
    while the weights climb, the largest fall of their logarithm is δ.
    """
    u = weights.values
    start, middle = np.searchsorted(u.cumsum() / u.sum(), [LIGHT_START, 0.5])
    climbing = u[start : min(middle, u.argmax())]
    rate = -np.diff(np.log(climbing[climbing > 0])).min(initial=0)
    return float(rate) if rate * weights.kish_size() < WIDEST_POSTERIOR else 0.0
