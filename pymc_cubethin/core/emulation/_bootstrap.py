"""Give back the spread that a regression smooths away, by a residual bootstrap.

Predictions are too narrow by the variance of their residuals. So each draw gets the leave-one-out
residuals of one run, for all outputs at once, which keeps a draw's path coherent. That fixes the
*order* of the draws in each output. Their values are then replaced, rank for rank, by the quantiles
of a better estimate of the output's distribution.

References
----------
Efron (1979), Bootstrap methods: another look at the jackknife, Annals of Statistics 7, 1-26.
"""

import numpy as np

from .._arrays import Array
from ..statistics._quantiles import Cdf

REPLICATES = 8  # of the bootstrap; their pooled quantiles hardly depend on which run went where


def resampled_runs(n_runs: int, n_draws: int, rng: np.random.Generator) -> Array:
    """Return (replicate, draw): whose residuals each draw gets. All runs serve equally often."""
    balanced = np.resize(np.arange(n_runs), n_draws)
    return np.array([rng.permutation(balanced) for _ in range(REPLICATES)])


def with_pooled_quantiles(
    first: Array, predictions: Array, residuals: Array, resampled: Array
) -> Array:
    """Return (p, N) in the order of the `first` replicate, with the quantiles of all replicates.

    The `predictions` are (p, N), the `residuals` (p, n), and `resampled` is (replicate, N).
    """
    replicates = predictions[:, None] + residuals[:, resampled]
    pooled = np.sort(replicates.reshape(len(first), -1))
    quantiles = pooled.reshape(*first.shape, len(resampled)).mean(axis=2)
    result = np.empty_like(first)
    np.put_along_axis(result, np.argsort(first), quantiles, axis=1)
    return result


def with_quantiles_of_runs(order_by: Array, weights: Array, y: Array, run_weights: Array) -> Array:
    """Return (p, N) in the order of `order_by`, with the values and the distribution of the runs.

    The draws have `weights` (N,), and the runs y (p, n) have `run_weights` (n,).
    """
    cdf = Cdf.of(y, np.broadcast_to(run_weights, y.shape))
    levels_of_runs = cdf.levels
    shares = weights / (weights.sum() or 1)
    result = np.empty_like(order_by)
    for j, order in enumerate(np.argsort(order_by)):
        mid_levels = shares[order].cumsum() - shares[order] / 2
        runs = np.searchsorted(levels_of_runs[j], mid_levels).clip(max=y.shape[1] - 1)
        result[j, order] = cdf.values[j, runs]
    return result
