"""The long tails of a posterior, where a few draws must speak for much of a variable.

The *bulk* of a variable is what lies within six robust sd of its median. A light-tailed variable
has nothing else. If it is lopsided, the bulk ends sooner, at twice the reach of its shorter side;
that finds a tail which the sampler has hardly entered. The *tail* is the excess over that range,
e = x - clip(x). Chains visit it seldom, and control variates, which are fitted to the draws, can
only extrapolate there.

So the mean of e is known no better than the plain chains know it, to sd(e) / sqrt(ESS). An error in
it moves the mean of any variable f by the slope of f on e. That gives f the *tail error*

    |cov(f, e)| / (sd(e) sqrt(ESS)).

We take the larger of two: that from f's own tail, and that from the longest tail in the posterior.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced
from .._scaling import clip_to_finite, location_scale

BULK = 6.0  # in sd; even a skewed light tail, as of a log-Gamma variable, hardly gets further
LOPSIDED = 2.0  # times the shorter side; at 2.5, a hierarchical scale was covered 84% of the time
LOPSIDED_SHARE = 0.01  # of the draws must lie past that; a log-Gamma(3) variable has far fewer
SCALE_ROWS = 4200  # enough for a median and quartiles
SD_RATIO = 0.8  # a kept sd that is further off deserves a warning; chance alone seldom gives it


class Tails(NamedTuple):
    """What the tails do to each of p variables. Each field is (p,)."""

    error: Array  # the tail error of its mean
    hold_variance: Array  # whether its own tail holds much of its variance

    @classmethod
    def of(cls, values: Array, ess: Array) -> "Tails":
        """Measure values (n, p), whose means have these effective sample sizes (p,), or NaN."""
        p = values.shape[1]
        tails = cls(np.zeros(p), np.zeros(p, dtype=bool))
        if not np.isfinite(ess).any():
            return tails
        values = clip_to_finite(values)
        median, scale = location_scale(values[evenly_spaced(len(values), SCALE_ROWS)])
        deviations = values - median
        shorter, longer = np.sort([-deviations.min(axis=0), deviations.max(axis=0)], axis=0)
        share_beyond = np.mean(np.abs(deviations) > LOPSIDED * shorter, axis=0)
        is_lopsided = (shorter > 0) & (share_beyond > LOPSIDED_SHARE)
        limit = np.minimum(BULK * scale, np.where(is_lopsided, LOPSIDED * shorter, np.inf))
        tailed = np.flatnonzero((longer > limit) & np.isfinite(ess))
        if not len(tailed):
            return tails

        with np.errstate(over="ignore", invalid="ignore"):
            x = deviations[:, tailed] / limit[tailed]
            bulk = x.clip(-1, 1)
            excess = x - bulk
            excess -= excess.mean(axis=0)
            # With these weights on the draws, a sum of f is its covariance with e, over the rest.
            weights = excess / (len(x) * excess.std(axis=0) * np.sqrt(ess[tailed]))
            from_own = np.abs(np.einsum("ij,ij->j", deviations[:, tailed], weights))

            # A rare event is all tail, but it is bounded: nothing lies further out.
            is_event = np.mean(x == 0, axis=0) > 0.5
            tail_shares = np.where(is_event, 0, excess.std(axis=0) / x.std(axis=0))
            if tail_shares.any():
                tails.error[:] = np.abs(weights[:, tail_shares.argmax()] @ deviations)
            tails.error[tailed] = np.fmax(tails.error[tailed], from_own)
            tails.hold_variance[tailed] = (bulk.std(axis=0) < SD_RATIO * x.std(axis=0)) & ~is_event
        return tails
