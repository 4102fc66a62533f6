"""Woodruff's standard error of a quantile.

An interval for the CDF at the q-quantile is q ± z e, where e² = q (1 - q) / n for n independent
draws. The quantile function Q maps that to an interval for the quantile, with no need for a
density. Its half-width over z is the standard error.

References
----------
Woodruff (1952), Confidence intervals for medians and other position measures, Journal of the
American Statistical Association 47, 635-646.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._arrays import Array
from ._quantiles import Cdf, quantiles_of
from ._weighted import UPPER_LEVEL

Z = ndtri(UPPER_LEVEL)


class Woodruff(NamedTuple):
    """Each field is (p,)."""

    se: Array
    heaviest_tie: Array  # the greatest weight of one value, at the quantile or the interval's ends


def woodruff(x: Array, w: Array, cdf: Cdf, level: float, n: Array) -> Woodruff:
    """Return the error of a quantile of x (p, m), under weights w that are worth n (p,) draws."""
    with np.errstate(divide="ignore"):
        margin = Z * np.sqrt(level * (1 - level) / n)[:, None]
    ends = [(level - margin).clip(0, 1), (level + margin).clip(0, 1)]
    lower, value, upper = quantiles_of(cdf, w, [ends[0], level, ends[1]])
    ties = np.max([np.where(x == at[:, None], w, 0).sum(axis=1) for at in (lower, value, upper)], 0)

    # If the value is a tie that reaches one end, the interval must still reach the next step.
    is_at_an_end = (lower == value) | (upper == value)
    half_width = (upper - lower) / np.where(is_at_an_end, 1, 2)
    return Woodruff(np.where(n > 0, half_width / Z, np.inf), ties)
