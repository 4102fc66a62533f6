"""Transforms under which a bounded or skewed number is neither.

A regression fits best where its inputs and outputs are unbounded and roughly symmetric. Each
column x gets one of: x itself; sign · log(sign · (x - origin)); or logit(x / ceiling),
for a share of 1 or of 100. All three rise with x.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ._arrays import Array

IDENTITY, LOG, LOGIT = range(3)
LOPSIDED = 2  # in a skewed column, one side of the median is this many times longer
PERCENT = 100.0
TINY = 1e-300  # keeps a division defined


@dataclass(frozen=True)
class Transforms:
    """A transform for each of p columns. Each field is (p,)."""

    kinds: Array
    origin: Array
    sign: Array
    ceiling: Array

    @classmethod
    def identity(cls, p: int) -> "Transforms":
        return cls(np.full(p, IDENTITY), np.zeros(p), np.ones(p), np.ones(p))

    @classmethod
    def log_where_signed(cls, x: Array) -> "Transforms":
        """Take the logarithm of each column of x (n, p) that keeps to one side of zero."""
        negative = x.max(axis=0) < 0
        kinds = np.where((x.min(axis=0) > 0) | negative, LOG, IDENTITY)
        p = len(kinds)
        return cls(kinds, np.zeros(p), np.where(negative, -1.0, 1.0), np.ones(p))

    def forward(self, x: Array) -> Array:
        """Return the transformed columns of x (n, p)."""
        t = x.copy()
        logged = self.kinds == LOG
        shares = self.kinds == LOGIT
        sign = self.sign[logged]
        with np.errstate(all="ignore"):
            t[:, logged] = sign * np.log(sign * (x[:, logged] - self.origin[logged]))
            t[:, shares] = logit(x[:, shares] / self.ceiling[shares])
        return t

    def backward(self, t: Array) -> Array:
        """Undo `forward`."""
        x = t.copy()
        logged = self.kinds == LOG
        shares = self.kinds == LOGIT
        sign = self.sign[logged]
        x[:, logged] = self.origin[logged] + sign * np.exp(sign * t[:, logged])
        x[:, shares] = self.ceiling[shares] * expit(t[:, shares])
        return x

    def log_slope(self, x: Array) -> Array:
        """Return log dx/dt at x (n, p). It converts the log of an error in t to one in x."""
        slope = np.where(self.kinds == LOGIT, x * (1 - x / self.ceiling), 1)
        slope = np.where(self.kinds == LOG, np.abs(x - self.origin), slope)
        return np.log(slope)

    def __getitem__(self, columns: Array | slice) -> "Transforms":
        return Transforms(*(field[columns] for field in vars(self).values()))


class Candidates(NamedTuple):
    """Each of p outputs, once for every transform that it can take."""

    outputs: Array  # (c,): which output
    transforms: Transforms  # of c columns


def natural_ceiling(y: Array) -> Array:
    """Return what each output of (n, p) would be a share of, if it were one: 1, or else 100."""
    return np.where(y.max(axis=0) <= 1, 1.0, PERCENT)


def candidate_transforms(y: Array) -> Candidates:
    """Return the transforms to try on outputs y (n, p)."""
    least, median, greatest = np.quantile(y, [0, 0.5, 1], axis=0)
    p = len(median)

    # A skewed output may have a bound that is not zero. We guess the one from which the logarithm
    # puts the median half way between the extremes.
    short, long = np.sort([median - least, greatest - median], axis=0)
    lean = np.where(greatest - median > median - least, 1.0, -1.0)
    bound = median - lean * short * long / np.maximum(long - short, TINY)
    bound_is_outside = np.minimum(lean * (least - bound), lean * (greatest - bound)) > 0
    skewed = (long > LOPSIDED * short) & bound_is_outside

    # Short of its middle, a logit fits any slight bend in a logarithm, and so shows no ceiling.
    ceiling = natural_ceiling(y)
    is_share = (least > 0) & (greatest > ceiling / 2) & (greatest < ceiling)
    zeros = np.zeros(p)
    ones = np.ones(p)
    options = [
        # kind, origin, sign, and where it is possible
        (IDENTITY, zeros, ones, np.full(p, True)),
        (LOG, zeros, np.sign(median), (least > 0) | (greatest < 0)),
        (LOGIT, zeros, ones, is_share),
        (LOG, bound, lean, skewed),
    ]
    kinds, origins, signs, possible = zip(*options, strict=True)
    ceilings = np.tile(ceiling, len(options))
    every = Transforms(
        np.repeat(kinds, p), np.concatenate(origins), np.concatenate(signs), ceilings
    )
    chosen = np.flatnonzero(np.concatenate(possible))
    return Candidates(chosen % p, every[chosen])
