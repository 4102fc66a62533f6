"""Recognise chains that are listed step by step, as emcee's `get_chain(flat=True)` lists them.

With W walkers, neighbouring rows then belong to different walkers, and look independent. Read as
one chain, they would get error bars that are far too small. But row n is close to row n + W. So we
look for a lag at which the variogram, the mean squared difference of ranks, suddenly drops.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate
from scipy.stats import rankdata

from .._arrays import Array, evenly_spaced

JUDGED_ROWS = 2**16  # from the end, which is past any burn-in
JUDGED_COLUMNS = 8  # all parameters move together, so a few show it
FEWEST_CHAINS = 4  # NUTS overshoots, so that its draws are closest at lag 2
FEWEST_STEPS = 10  # of each chain
DROP = 0.8  # from the least at all shorter lags; a smaller drop means nearly independent steps
CHANCE = 6  # over √n: the most that the variogram of independent rows dips, at any lag


def interleaved_chains(columns: Sequence[Array]) -> int:
    """Return how many chains take turns in these columns (N,), or 1 if they are one chain."""
    recent = [x[-JUDGED_ROWS:] for x in columns if x.dtype.kind == "f"]
    recent = [x for x in recent if np.isfinite(x).all() and np.ptp(x)]
    if not recent or len(recent[0]) <= FEWEST_CHAINS * FEWEST_STEPS:
        return 1
    n = len(recent[0])
    judged = [recent[j] for j in evenly_spaced(len(recent), JUDGED_COLUMNS)]
    variogram = np.median([_variogram(x, n // FEWEST_STEPS) for x in judged], axis=0)

    least_before = np.minimum.accumulate(variogram)[:-1]  # for the lags from 2 on
    drops = variogram[1:] < min(DROP, 1 - CHANCE / np.sqrt(n)) * least_before
    lags = 2 + np.flatnonzero(drops)
    return int(next((lag for lag in lags if lag >= FEWEST_CHAINS), 1))


def _variogram(x: Array, most: int) -> Array:
    """Return, at the lags 1 to `most`, a number that is 1 for independent rows and 0 for equal."""
    n = len(x)
    ranks = rankdata(x)
    z = (ranks - ranks.mean()) / ranks.std()
    lags = np.arange(1, most + 1)
    products = correlate(z, z, method="fft")[n - 1 + lags]
    squares = np.cumsum(z * z)
    of_both_ends = squares[n - 1 - lags] + squares[-1] - squares[lags - 1]
    return (of_both_ends / 2 - products) / (n - lags)
