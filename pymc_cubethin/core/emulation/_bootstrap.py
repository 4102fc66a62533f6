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
REPLICATES_OF_RUNS = 64  # enough to know a variance to within a fifth
NEIGHBOURHOOD = 0.25  # the share of the runs on each side of a draw that lend it their residuals
# A close fit has no bend to mend, and its residuals at the ends only overstate its errors there. So
# from the first of these values of 1 - R² to the second, the neighbourhood grows to all the runs.
CLOSE_FIT = (1e-2, 1e-3)


class Donors(NamedTuple):
    """Whose residuals each of m draws borrows. All outputs share these."""

    runs: Array  # (m,): for the order. All runs serve equally often
    offsets: Array  # (replicate, m): for the quantiles; from -1 to 1 across the neighbourhood
    offsets_of_runs: Array  # (replicate, n): the same, to replicate the runs themselves

    @classmethod
    def drawn(cls, n_runs: int, m: int, rng: np.random.Generator) -> "Donors":
        runs = rng.permutation(np.resize(np.arange(n_runs), m))
        stratified = (np.arange(REPLICATES)[:, None] + rng.random(m)) / REPLICATES
        return cls(runs, 2 * stratified - 1, rng.uniform(-1, 1, (REPLICATES_OF_RUNS, n_runs)))


class Bootstrap(NamedTuple):
    """One output's runs, transformed."""

    left_out: Array  # (n,): each as predicted without it
    residuals: Array  # (n,): centred

    @property
    def looseness(self) -> float:
        """0 for a close fit, up to 1 for one that may have a bend to mend."""
        with np.errstate(all="ignore"):
            runs = self.left_out + self.residuals
            unexplained = np.nan_to_num(self.residuals.var() / runs.var())
            return float(np.interp(-np.log(unexplained), -np.log(CLOSE_FIT), [1, 0]))

    def replicates(self, predictions: Array, offsets: Array) -> Array:
        """Return (r, m): the predictions (m,), plus a neighbour's residual for each offset."""
        n = len(self.left_out)
        runs = np.argsort(self.left_out)
        width = 1 - self.looseness * (1 - NEIGHBOURHOOD)
        levels = np.searchsorted(self.left_out[runs], predictions) / n + width * offsets
        reflected = 1 - np.abs(1 - np.abs(levels))  # at both ends, so that all runs serve alike
        neighbours = (reflected * n).astype(int).clip(max=n - 1)
        return predictions + self.residuals[runs][neighbours]


def with_pooled_quantiles(order_by: Array, replicates: Array) -> Array:
    """Return one output (m,) in the order of `order_by`, with the quantiles of all (r, m)."""
    pooled = np.sort(replicates, axis=None)
    result = np.empty_like(order_by)
    result[np.argsort(order_by)] = pooled.reshape(-1, len(replicates)).mean(axis=1)
    return result


def with_quantiles_of(order_by: Array, weights: Array, y: Array, y_weights: Array) -> Array:
    """Return one output (m,) in the order of `order_by`, with the distribution of y.

    The draws have `weights` (m,), and the values y (n,) have `y_weights` (n,).
    """
    cdf = Cdf.of(y[None], y_weights[None])
    order = np.argsort(order_by)
    shares = weights[order] / (weights.sum() or 1)
    ranks = np.searchsorted(cdf.levels[0], shares.cumsum() - shares / 2).clip(max=len(y) - 1)
    result = np.empty_like(order_by)
    result[order] = cdf.values[0, ranks]
    return result
