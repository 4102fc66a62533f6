"""Test that a few of some weighted draws are a sample from them all.

If n values are a sample from the distribution F, then F at the k-th smallest is
Beta(k, n + 1 - k). We take the least tail probability over k, with Bonferroni's bound. Unlike
Kolmogorov's test, this sees the tails. A balanced sample only makes it conservative.

References
----------
Berk and Jones (1979), Goodness-of-fit test statistics that dominate the Kolmogorov statistics,
Zeitschrift für Wahrscheinlichkeitstheorie und verwandte Gebiete 47, 47-59.
"""

import numpy as np
from scipy.special import betainc

from .._arrays import Array


def agreement_p_value(x: Array, weights: Array, chosen: Array) -> float:
    """Return the p-value for values x (N,) with `weights` (N,), and a sample `x[chosen]`."""
    order = np.argsort(x)
    cdf = np.append(0, weights[order].cumsum() / weights.sum()).clip(0, 1)
    sample = np.sort(x[chosen])
    n = len(sample)
    k = np.arange(1, n + 1)

    # Where values tie, each side takes the level that favours agreement.
    at_or_below = cdf[np.searchsorted(x[order], sample, side="right")]
    below = cdf[np.searchsorted(x[order], sample, side="left")]
    too_low = betainc(k, n + 1 - k, at_or_below)
    too_high = betainc(n + 1 - k, k, 1 - below)
    n_tests = 2 * len(np.unique(sample))  # among tied values, only one at each end can be least
    return float(n_tests * np.minimum(too_low, too_high).min(initial=1)) if n else 1.0
