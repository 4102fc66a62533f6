"""Scales on which a bounded number has no bounds, and the bounds that outputs must keep."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._arrays import Array

PLAIN, LOG, LOGIT = range(3)
REACH = 1.0  # past the runs' range, in units of it; no fit can be trusted further out
FLOOR = 0.01  # an output that was always positive stays above this share of its least value


def allowed(x: Array) -> Array:
    """Return which scales (3, p) each column of (n, p) can take."""
    positive = (x > 0).all(0)
    return np.array([np.ones_like(positive), positive, positive & (x < 1).all(0)])


def forward(x: Array, scales: Array) -> Array:
    """Put each column of (n, p) on its scale."""
    result = x.copy()
    with np.errstate(all="ignore"):
        for scale, function in (LOG, np.log), (LOGIT, logit):
            result[:, scales == scale] = function(x[:, scales == scale])
    return result


def backward(t: Array, scales: Array) -> Array:
    result = t.copy()
    for scale, function in (LOG, np.exp), (LOGIT, expit):
        result[:, scales == scale] = function(t[:, scales == scale])
    return result


def log_slope(x: Array, scales: Array) -> Array:
    """Return the mean over rows of log dx/dt, (p,), which makes errors comparable across scales."""
    slopes = np.where(scales == LOG, x, np.where(scales == LOGIT, x * (1 - x), 1))
    return np.log(slopes).mean(0)


@dataclass(frozen=True)
class Nature:
    """What every run had in common, and so every emulated value must have."""

    scales: Array
    low: Array  # on those scales
    high: Array
    whole: Array

    @classmethod
    def of(cls, y: Array, scales: Array) -> "Nature":
        t, least, most = forward(y, scales), y.min(0), y.max(0)
        low, high = t.min(0) - REACH * np.ptp(t, axis=0), t.max(0) + REACH * np.ptp(t, axis=0)
        whole, plain = (y == y.round()).all(0), scales == PLAIN
        low = np.where(plain & (least >= 0), np.maximum(low, FLOOR * least), low)
        high = np.where(plain & (most <= 0), np.minimum(high, FLOOR * most), high)
        ceiling = forward(1 - FLOOR * (1 - most[None].clip(max=1)), scales)[0]
        high = np.where((least >= 0) & (most <= 1), np.minimum(high, ceiling), high)
        return cls(scales, low, high, whole)

    def __call__(self, t: Array) -> Array:
        """Return values (n, p) from their scales."""
        y = backward(t.clip(self.low, self.high), self.scales)
        positive = (self.scales != PLAIN) | (self.low > 0)
        return np.where(self.whole, np.where(positive, y.round().clip(1), y.round()), y)

    def __getitem__(self, columns: Array | slice) -> "Nature":
        return Nature(*(part[columns] for part in vars(self).values()))


def keep_shape(values: Array, runs: Array) -> None:
    """Give values (n, ...), in place, the order or fixed total that all runs have along an axis."""
    for axis in range(1, runs.ndim):
        steps, totals = np.diff(runs, axis=axis), runs.sum(axis, keepdims=True)
        if runs.shape[axis] < 2 or len(runs) < 2:
            continue
        if (steps >= 0).all() or (steps <= 0).all():
            np.copyto(values, np.sort(values * (sign := np.sign(steps.sum()) or 1), axis) * sign)
        fixed = np.ptp(totals, axis=0).max() <= 1e-6 * np.abs(runs).max()
        if fixed and (runs != runs.round()).any():
            # The largest parts take up the most, so that none changes its sign.
            shares = np.abs(values) / (np.abs(values).sum(axis, keepdims=True) + 1e-300)
            values += shares * (totals[:1] - values.sum(axis, keepdims=True))
