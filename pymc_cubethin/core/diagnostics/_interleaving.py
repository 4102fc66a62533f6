"""Recognise chains that are listed step by step, as emcee's `get_chain(flat=True)` lists them.

With W walkers, neighbouring rows then belong to different walkers, and look independent. Read as
one chain, they would get error bars that are far too small. But row n is close to row n + W. So we
look for a lag at which the variogram, the mean squared difference of ranks, suddenly drops. If
rows were dropped, lags are counted in the row numbers that the others still have.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate
from scipy.stats import rankdata

from .._arrays import Array, evenly_spaced

JUDGED_ROWS = 2**16  # of the full list, from the end, which is past any burn-in
JUDGED_COLUMNS = 8  # all parameters move together, so a few show it
FEWEST_CHAINS = 4  # NUTS overshoots, so that its draws are closest at lag 2
FEWEST_STEPS = 10  # of each chain
DROP = 0.8  # from the least at all shorter lags; a smaller drop means nearly independent steps
CHANCE = 6  # over √pairs: the most that the variogram of independent rows dips, at any lag
FEWEST_PAIRS = CHANCE**2  # at a lag; with fewer, no dip is beyond chance


def interleaved_chains(columns: Sequence[Array], places: Array) -> int:
    """Return how many chains take turns in these columns (N,), or 1 if they are one chain.

    The rows had the rising `places` (N,) in the full list. A row that is repeated counts once.
    """
    is_recent = places > places[-1] - JUDGED_ROWS
    is_judged = is_recent & np.append(True, places[1:] != places[:-1])
    recent = [x[is_judged] for x in columns if x.dtype.kind == "f"]
    recent = [x for x in recent if np.isfinite(x).all() and np.ptp(x)]
    if not recent or len(recent[0]) <= FEWEST_CHAINS * FEWEST_STEPS:
        return 1
    places = places[is_judged]
    is_present = np.bincount(places - places[0]).astype(float)
    lags = np.arange(1, len(places) // FEWEST_STEPS + 1)
    pairs = _lagged_sums(is_present, is_present, lags).round()
    lags, pairs = lags[pairs >= FEWEST_PAIRS], pairs[pairs >= FEWEST_PAIRS]

    judged = [recent[j] for j in evenly_spaced(len(recent), JUDGED_COLUMNS)]
    variogram = np.median([_half_squares(x, is_present, lags) for x in judged], axis=0) / pairs
    least_before = np.minimum.accumulate(variogram)[:-1]  # for the second lag on
    drops = variogram[1:] < np.minimum(DROP, 1 - CHANCE / np.sqrt(pairs[1:])) * least_before
    return int(next((lag for lag in lags[1:][drops] if lag >= FEWEST_CHAINS), 1))


def _half_squares(x: Array, is_present: Array, lags: Array) -> Array:
    """Return Σ (z_t - z_{t+lag})² / 2 for the standardised ranks z of x, at the present places.

    A term averages 1 for independent rows, and is 0 for equal ones.
    """
    ranks = rankdata(x)
    z = np.zeros(len(is_present))
    z[is_present > 0] = (ranks - ranks.mean()) / ranks.std()
    squares = _lagged_sums(z * z, is_present, lags) + _lagged_sums(is_present, z * z, lags)
    return squares / 2 - _lagged_sums(z, z, lags)


def _lagged_sums(a: Array, b: Array, lags: Array) -> Array:
    """Return Σ a_{t+lag} b_t at each lag."""
    return correlate(a, b, method="fft")[len(b) - 1 + lags]
