"""What every run had in common, and so every emulated value must have."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._scales import Scales

REACH = 1.0  # past the runs' range, in units of it; no fit can be trusted further out
MARGIN = 1e-3  # of the runs' least distance from 0 or 1, which no value may come closer than


@dataclass(frozen=True)
class Nature:
    scales: Scales
    reach: Array  # (2, p): the least and greatest prediction, on those scales
    bounds: Array  # (2, p): and the least and greatest value
    whole: Array

    @classmethod
    def of(cls, y: Array, scales: Scales) -> "Nature":
        t = scales.forward(y)
        reach = np.array([t.min(0), t.max(0)]) + REACH * np.outer([-1, 1], np.ptp(t, axis=0))
        return cls(scales, reach, bounds_of(y), (y == y.round()).all(0))

    def __call__(self, t: Array) -> Array:
        """Return values (n, p) from their scales."""
        y = self.scales.backward(t.clip(*self.reach)).clip(*self.bounds)
        return np.where(self.whole, y.round(), y)

    def __getitem__(self, at: slice) -> "Nature":
        return Nature(self.scales[at], self.reach[:, at], self.bounds[:, at], self.whole[at])


def bounds_of(y: Array) -> Array:
    """Return (2, p) the least and greatest value that an output may take, given its runs (n, p)."""
    least, most, whole = y.min(0), y.max(0), (y == y.round()).all(0)
    low = np.where(least >= 0, np.where(whole, np.sign(least), MARGIN * least), -np.inf)
    high = np.where(most <= 0, np.where(whole, np.sign(most), MARGIN * most), np.inf)
    high = np.where((least >= 0) & (most <= 1), 1 - MARGIN * (1 - most), high)
    return np.where(_capped(y), [least, most], [low, high])


def _capped(y: Array) -> Array:
    """Mark (2, p) the least and greatest values that more runs share than any value between."""
    found = np.zeros((2, y.shape[1]), bool)
    for j, column in enumerate(y.T):
        counts = np.unique(column, return_counts=True)[1]
        found[:, j] = counts[[0, -1]] > counts[1:-1].max(initial=1)
    return found
