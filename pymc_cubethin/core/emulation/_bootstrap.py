"""Give back the spread that a regression smooths away, by a residual bootstrap.

Predictions are too narrow by the variance of their residuals. So each draw gets the leave-one-out
residuals of one run, for all outputs at once, which keeps a draw's path coherent. That fixes the
*order* of the draws in each output. Their values are then replaced, rank for rank, by the quantiles
of a better estimate of the output's distribution.

For that estimate, each draw borrows several residuals, from runs whose prediction is like its own.
So it follows a spread that changes with the level, and mends a fit that bends the wrong way.

References
----------
Efron (1979), Bootstrap methods: another look at the jackknife, Annals of Statistics 7, 1-26.
Chambers and Dunstan (1986), Estimating distribution functions from survey data, Biometrika 73,
597-604.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..statistics._quantiles import Cdf

REPLICATES = 8  # of the bootstrap; their pooled quantiles hardly depend on which run went where
NEIGHBOURHOOD = 0.25  # the share of the runs on each side of a draw that lend it their residuals
# A close fit has no bend to mend, and its residuals at the ends only overstate its errors there. So
# from the first of these values of 1 - R² to the second, the neighbourhood grows to all the runs.
CLOSE_FIT = (1e-2, 1e-3)


class Donors(NamedTuple):
    """Whose residuals each of m draws borrows. All outputs share these."""

    runs: Array  # (m,): for the order. All runs serve equally often
    offsets: Array  # (replicate, m): for the quantiles; from -1 to 1 across the neighbourhood

    @classmethod
    def drawn(cls, n_runs: int, m: int, rng: np.random.Generator) -> "Donors":
        runs = rng.permutation(np.resize(np.arange(n_runs), m))
        stratified = (np.arange(REPLICATES)[:, None] + rng.random(m)) / REPLICATES
        return cls(runs, 2 * stratified - 1)


def with_pooled_quantiles(
    order_by: Array, predictions: Array, left_out: Array, residuals: Array, offsets: Array
) -> Array:
    """Return one output (m,) in the order of `order_by`, with the quantiles of all replicates.

    The `predictions` are (m,), and the runs' `left_out` predictions and `residuals` are (n,).
    """
    n = len(left_out)
    runs = np.argsort(left_out)
    with np.errstate(all="ignore"):
        unexplained = np.nan_to_num(residuals.var() / (left_out + residuals).var())
        width = np.interp(-np.log(unexplained), -np.log(CLOSE_FIT), [NEIGHBOURHOOD, 1])
    levels = np.searchsorted(left_out[runs], predictions) / n + width * offsets
    reflected = 1 - np.abs(1 - np.abs(levels))  # at both ends, so that all runs serve alike
    neighbours = (reflected * n).astype(int).clip(max=n - 1)
    pooled = np.sort(predictions + residuals[runs][neighbours], axis=None)
    result = np.empty_like(order_by)
    result[np.argsort(order_by)] = pooled.reshape(-1, len(offsets)).mean(axis=1)
    return result


def with_quantiles_of_runs(order_by: Array, weights: Array, y: Array, run_weights: Array) -> Array:
    """Return one output (m,) in the order of `order_by`, with the distribution of the runs.

    The draws have `weights` (m,), and the runs y (n,) have `run_weights` (n,).
    """
    cdf = Cdf.of(y[None], run_weights[None])
    order = np.argsort(order_by)
    shares = weights[order] / (weights.sum() or 1)
    runs = np.searchsorted(cdf.levels[0], shares.cumsum() - shares / 2).clip(max=len(y) - 1)
    result = np.empty_like(order_by)
    result[order] = cdf.values[0, runs]
    return result
