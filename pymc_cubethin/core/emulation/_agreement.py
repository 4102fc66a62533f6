"""Test that emulated draws have the distribution of the runs among them.

Each output is checked when it is fitted. But a function of several, such as the small difference of
two, may be mostly their errors. Its values at the runs are exact, so they can check it.

If n runs are a sample from the emulated distribution F, then F at the k-th smallest is
Beta(k, n + 1 - k). We take the least tail probability over k, with Bonferroni's bound. Unlike
Kolmogorov's test, this sees the tails. Balanced runs only make it conservative.

References
----------
Berk and Jones (1979), Goodness-of-fit test statistics that dominate the Kolmogorov statistics,
Zeitschrift für Wahrscheinlichkeitstheorie und verwandte Gebiete 47, 47-59.
"""

import numpy as np
from scipy.special import betainc

from .._arrays import Array


def agreement_p_value(x: Array, weights: Array, was_run: Array) -> float:
    """Return the p-value for values x (N,) with `weights` (N,), of which the marked are runs."""
    order = np.argsort(x)
    cdf = np.append(0, weights[order].cumsum() / weights.sum()).clip(0, 1)
    runs = np.sort(x[was_run])
    n = len(runs)
    k = np.arange(1, n + 1)

    # Where values tie, each side takes the level that favours agreement.
    up_to_run = cdf[np.searchsorted(x[order], runs, side="right")]
    below_run = cdf[np.searchsorted(x[order], runs, side="left")]
    too_low = betainc(k, n + 1 - k, up_to_run)
    too_high = betainc(n + 1 - k, k, 1 - below_run)
    return float(2 * n * np.minimum(too_low, too_high).min(initial=1)) if n else 1.0
