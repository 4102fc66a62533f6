"""How far to trust an output's fit, and how far the runs themselves.

Where a fit explains little, the runs' own distribution is as good, and holds only values that the
simulator can give. So an output's quantiles are a blend of the two, in which the fit's share rises
with its leave-one-out R². A value that many runs share is an *atom*. A smooth fit would blur it, so
it keeps the chance that the runs give it. A fit also blurs a jump, and R² hardly shows that. So its
share falls too if its predictions of the runs have quantiles far from theirs. It has none if it
fills a gap between clusters of runs.
"""

import numpy as np

from .._arrays import Array
from ._inputs import NormalScores

POOR_FIT = 0.2  # R²; up to here, the fit has no share
FAIR_FIT = 0.5  # from here, it has all
# The largest difference between those quantiles, in sd. Noise that leaves a fair fit gives up to
# the first, and a jump gives more. From the second, the fit has no share.
QUANTILE_MISS = (1.0, 1.3)
EXTREME_RUNS = 3  # at each end, where a long tail gives large differences too
ATOM = 0.1  # of the runs
FEWEST_TIED = 3  # two runs may tie by rounding
EXACT = 1e-3  # in sd; such a fit blurs nothing, as for a multiple of a discrete parameter
GAPS_BY_CHANCE = 20  # times √n; runs at random pass it about once in 1000
NARROW = 0.1  # in sd; blurring a narrower gap costs less than falling back would
RESOLVED = 10  # residual sds; a fit does not blur a gap that is wider


def share_of_fit(r2: Array, y: Array, left_out: Array) -> Array:
    """Return the share (p,) of each output's fit, from runs y (n, p) and their predictions."""
    by_r2 = np.nan_to_num((r2 - POOR_FIT) / (FAIR_FIT - POOR_FIT)).clip(0, 1)
    with np.errstate(all="ignore"):  # each in its own sd, since noise narrows the predictions
        true, predicted = (np.sort((a - a.mean(0)) / a.std(0), axis=0) for a in (y, left_out))
    miss = np.abs(true - predicted)[EXTREME_RUNS:-EXTREME_RUNS].max(axis=0)
    by_quantiles = np.interp(miss, QUANTILE_MISS, [1, 0])
    return np.fmin(by_r2, by_quantiles)


def fills_a_gap(values: Array, weights: Array, y: Array, left_out: Array, worth: float) -> bool:
    """Tell whether too much of the emulated values (m,) lies in wide gaps between the runs y (n,).

    Between k random draws, k times a gap's mass is about exponential, with a mean square of 2. The
    sum of those squares is Greenwood's statistic (1946, J. R. Statist. Soc. 109, 85-110).
    """
    distinct = np.unique(y)
    gap_of = np.searchsorted(distinct, values)
    masses = np.bincount(gap_of, weights * ~np.isin(values, distinct), len(distinct) + 1)[1:-1]
    widths = np.diff(distinct)
    may_be_blurred = (widths > NARROW * y.std()) & (widths < RESOLVED * np.std(y - left_out))
    excess = np.sum((worth * masses[may_be_blurred]) ** 2 - 2)
    return bool(excess > GAPS_BY_CHANCE * np.sqrt(len(y)))


def atoms(y: Array, left_out: Array) -> Array:
    """Return the values that many of the runs (n,) share, unless their predictions are exact."""
    if np.abs(y - left_out).max() <= EXACT * y.std():
        return y[:0]
    values, counts = np.unique(y, return_counts=True)
    least_counts = np.full(len(values), max(int(ATOM * len(y)) + 1, FEWEST_TIED))
    if counts[1:-1].max(initial=1) < FEWEST_TIED:  # then even a few ties at an end show a cap
        least_counts[[0, -1]] = FEWEST_TIED
    return values[counts >= least_counts]


def r_squared(t: Array, residuals: Array) -> Array:
    """Return R² (p,) of the leave-one-out predictions of t (n, p), or of their ranks if less.

    A long tail holds most of the variance, and can hide a poor fit of the bulk. Ranks have no tail.
    """
    of_ranks = np.empty(t.shape[1])
    with np.errstate(all="ignore"):
        of_values = 1 - (residuals**2).mean(axis=0) / t.var(axis=0)
        for j, (true, residual) in enumerate(zip(t.T, residuals.T, strict=True)):
            distinct, counts = np.unique(true, return_counts=True)
            mid_ranks = counts.cumsum() - counts / 2
            true_ranks = np.interp(true, distinct, mid_ranks)
            predicted_ranks = np.interp(true - residual, distinct, mid_ranks)
            of_ranks[j] = 1 - np.mean((true_ranks - predicted_ranks) ** 2) / true_ranks.var()
    return np.minimum(of_values, of_ranks)


def worth_of_runs(x: Array, weights: Array, pilot: Array) -> float:
    """Return how many draws at random would stand for the pilot (m, d) as well as the runs do.

    The runs have inputs x (n, d) and `weights` (n,). The mean of k random draws misses by 1 / √k
    sd, so this is 1 / (mean squared miss), over the normal scores and their squares.
    """
    if not pilot.shape[1]:
        return np.inf
    scores = NormalScores.of(pilot)
    of_runs, of_pilot = (np.hstack([z, z * z]) for z in (scores(x), scores(pilot)))
    variances = of_pilot.var(axis=0)
    misses = weights @ of_runs - of_pilot.mean(axis=0)
    with np.errstate(divide="ignore"):
        return float(1 / np.mean(misses[variances > 0] ** 2 / variances[variances > 0]))
