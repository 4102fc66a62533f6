"""Scales on which a bounded or skewed number is neither."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._arrays import Array

PLAIN, LOG, LOGIT = range(3)
LOPSIDED = 2  # one side of the median is this many times longer in a column that is skewed


@dataclass(frozen=True)
class Scales:
    """For each column x: x itself, sign log(sign (x - origin)), or logit(x)."""

    kinds: Array
    origin: Array
    sign: Array

    @classmethod
    def plain(cls, p: int) -> "Scales":
        return cls(np.full(p, PLAIN), np.zeros(p), np.ones(p))

    @classmethod
    def unbounded(cls, x: Array) -> "Scales":
        """Return those that remove the bounds that the columns of (n, p) seem to have."""
        low, high = x.min(0), x.max(0)
        kinds = np.where((low > 0) | (high < 0), LOG, PLAIN)
        return cls(kinds, np.zeros(len(low)), np.where(high < 0, -1.0, 1.0))

    @classmethod
    def candidates(cls, y: Array) -> tuple[Array, "Scales"]:
        """Return each column of (n, p) once for every scale that it can take, and those scales."""
        low, middle, high = np.quantile(y, [0, 0.5, 1], axis=0)
        below, above = middle - low, high - middle
        short, long = np.minimum(below, above), np.maximum(below, above)
        # From this origin, the logarithm puts the median half way between the extremes.
        lean = np.where(above > below, 1.0, -1.0)
        origin = middle - lean * short * long / np.maximum(long - short, 1e-300)
        skewed = (long > LOPSIDED * short) & (
            np.minimum(lean * (low - origin), lean * (high - origin)) > 0
        )
        options = [
            (PLAIN, 0, 1, True),
            (LOG, 0, np.sign(middle), (low > 0) | (high < 0)),
            (LOGIT, 0, 1, (low > 0) & (high < 1)),
            (LOG, origin, lean, skewed),
        ]
        *fields, able = np.hstack([np.broadcast_arrays(*option, low)[:4] for option in options])
        columns = np.flatnonzero(able)
        return columns % len(low), cls(*fields)[columns]

    def forward(self, x: Array) -> Array:
        result, log = x.copy(), self.kinds == LOG
        with np.errstate(all="ignore"):
            sign = self.sign[log]
            result[:, log] = sign * np.log(sign * (x[:, log] - self.origin[log]))
            result[:, self.kinds == LOGIT] = logit(x[:, self.kinds == LOGIT])
        return result

    def backward(self, t: Array) -> Array:
        result, log = t.copy(), self.kinds == LOG
        result[:, log] = self.origin[log] + self.sign[log] * np.exp(self.sign[log] * t[:, log])
        result[:, self.kinds == LOGIT] = expit(t[:, self.kinds == LOGIT])
        return result

    def log_slope(self, x: Array) -> Array:
        """Return the mean of log dx/dt, (p,), which makes errors comparable across scales."""
        other = np.where(self.kinds == LOGIT, x * (1 - x), 1)
        return np.log(np.where(self.kinds == LOG, np.abs(x - self.origin), other)).mean(0)

    def __getitem__(self, columns: Array | slice) -> "Scales":
        return Scales(self.kinds[columns], self.origin[columns], self.sign[columns])
