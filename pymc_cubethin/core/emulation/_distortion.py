"""Measure how the bootstrap distorts an output's distribution, and undo that.

A smooth fit with borrowed residuals blurs whatever is sharper than those residuals: a jump, a gap,
or a narrow cluster beside a wide one. R² hardly shows it, but the runs do. We apply the same
bootstrap to their leave-one-out predictions. If it is sound, the i-th smallest run is near the mean
eᵢ of the replicates' i-th smallest, to within their variance vᵢ. So with dᵢ = y₍ᵢ₎ - eᵢ,

    W = a local mean of dᵢ² / vᵢ,        λ = max(1 - 1 / W, 0)

is the share of d² that chance does not explain, as in James and Stein's shrinkage. An emulated
value at eᵢ moves by λ dᵢ. With λ = 1 this is a difference estimator of the quantiles, which like
that of Rao, Kovar and Mantel does not need the fit to be right.

References
----------
Rao, Kovar and Mantel (1990), On estimating distribution functions and quantiles from survey data
using auxiliary information, Biometrika 77, 365-375.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._arrays import Array

BANDWIDTH = 1.0  # in normal scores: the tails are judged apart, and each from a dozen of 100 runs
KNOTS = 13  # at which the local mean is taken; it is smooth between them


class Distortion(NamedTuple):
    """Each field is (n,), by the rank of the runs."""

    expected: Array  # e
    shifts: Array  # λ d, as far as they keep the order
    variances: Array  # what the distortion adds to that of an emulated quantile

    @classmethod
    def of(cls, y: Array, replicates: Array) -> "Distortion":
        """Compare the runs (n,) with bootstrap replicates (r, n) of them."""
        ordered = np.sort(replicates, axis=1)
        expected = ordered.mean(axis=0)
        by_chance = ordered.var(axis=0)
        differences = np.sort(y) - expected
        ratios = np.divide(differences**2, by_chance, out=np.ones(len(y)), where=by_chance > 0)
        shares = 1 - 1 / np.maximum(_local_mean(ratios), 1)
        shifts = np.sort(expected + shares * differences) - expected

        # The correction may be wrong by its own size, and by its noise, which is large at a gap.
        noise = (ordered + np.interp(ordered, expected, shifts)).var(axis=0)
        return cls(expected, shifts, shares * (differences**2 + noise))

    def correction(self, values: Array) -> Array:
        """Return what to add to the emulated values (m,)."""
        return np.interp(values, self.expected, self.shifts)


def rank_scores(n: int) -> Array:
    """Return the normal scores (n,) of the ranks 1 to n."""
    return ndtri((np.arange(n) + 0.5) / n)


def _local_mean(by_rank: Array) -> Array:
    """Return (n,): a Gaussian kernel's mean of some numbers (n,) around each rank."""
    scores = rank_scores(len(by_rank))
    knots = np.linspace(scores[0], scores[-1], KNOTS)
    kernel = np.exp(-0.5 * ((knots[:, None] - scores) / BANDWIDTH) ** 2)
    return np.interp(scores, knots, kernel @ by_rank / kernel.sum(axis=1))
