"""What every run had in common, and so every emulated value must have."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._scales import Scales

REACH = 1.0  # past the runs' range, in units of it; no fit can be trusted further out
MARGIN = 1e-3  # of the runs' least distance from 0 or 1, which no value may come closer than
FIXED = 1e-4  # a total that varies by this share of its parts' spread does so by rounding


@dataclass(frozen=True)
class Nature:
    scales: Scales
    reach: Array  # (2, p): the least and greatest prediction, on those scales
    bounds: Array  # (2, p): and the least and greatest value
    whole: Array

    @classmethod
    def of(cls, y: Array, scales: Scales) -> "Nature":
        t, least, most = scales.forward(y), y.min(0), y.max(0)
        reach = np.array([t.min(0), t.max(0)]) + REACH * np.outer([-1, 1], np.ptp(t, axis=0))
        whole = (y == y.round()).all(0)
        low = np.where(least >= 0, np.where(whole, np.sign(least), MARGIN * least), -np.inf)
        high = np.where(most <= 0, np.where(whole, np.sign(most), MARGIN * most), np.inf)
        high = np.where((least >= 0) & (most <= 1), 1 - MARGIN * (1 - most), high)
        return cls(scales, reach, np.where(_capped(y), [least, most], [low, high]), whole)

    def __call__(self, t: Array) -> Array:
        """Return values (n, p) from their scales."""
        y = self.scales.backward(t.clip(*self.reach)).clip(*self.bounds)
        return np.where(self.whole, y.round(), y)

    def __getitem__(self, at: slice) -> "Nature":
        return Nature(self.scales[at], self.reach[:, at], self.bounds[:, at], self.whole[at])


def _capped(y: Array) -> Array:
    """Mark (2, p) the least and greatest values that more runs share than any value between."""
    found = np.zeros((2, y.shape[1]), bool)
    for j, column in enumerate(y.T):
        counts = np.unique(column, return_counts=True)[1]
        found[:, j] = counts[[0, -1]] > counts[1:-1].max(initial=1)
    return found


def keep_shape(values: Array, runs: Array) -> None:
    """Give values (n, ...), in place, the order or fixed total that all runs have along an axis."""
    sd = runs.std(0, keepdims=True)
    for axis in range(1, runs.ndim):
        if runs.shape[axis] < 2 or len(runs) < 2:
            continue
        steps, totals = np.diff(runs, axis=axis), runs.sum(axis, keepdims=True)
        if (steps >= 0).all() or (steps <= 0).all():
            np.copyto(values, np.sort(values * (sign := np.sign(steps.sum()) or 1), axis) * sign)
        if (np.ptp(totals, axis=0) <= FIXED * sd.sum(axis, keepdims=True)).all():
            # The parts that vary take up the difference, unless they are close to zero.
            shares = np.minimum(np.abs(values), sd) + 1e-12 * sd
            shares /= shares.sum(axis, keepdims=True) + 1e-300
            change = shares * (totals[:1] - values.sum(axis, keepdims=True))
            if (runs == runs.round()).all():
                change = np.diff(change.cumsum(axis).round(), axis=axis, prepend=0)
            values += change
