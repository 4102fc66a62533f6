"""Output constraints: what every run had in common, and so every emulated value must have.

A regression knows nothing of signs, caps or counts. We read those off the runs: an output keeps its
sign, a range within 0 to 1, a cap that several runs reached, and whole values.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._transforms import Transforms

REACH = 1.0  # past the runs' range, in units of it; no fit can be trusted further out
MARGIN = 1e-3  # of the runs' least distance from 0 or 1; a value that no run reached stays excluded


@dataclass(frozen=True)
class Constraints:
    """Calling it on predictions (n, p) of the transformed outputs gives outputs that obey them."""

    transforms: Transforms
    reach: Array  # (2, p): the least and greatest prediction, transformed
    bounds: Array  # (2, p): the least and greatest output
    is_integer: Array  # (p,)

    @classmethod
    def of(cls, y: Array, transforms: Transforms) -> "Constraints":
        """Read the constraints off the runs y (n, p)."""
        t = transforms.forward(y)
        margin = REACH * np.ptp(t, axis=0)
        reach = np.array([t.min(axis=0) - margin, t.max(axis=0) + margin])
        return cls(transforms, reach, output_bounds(y), _integer_columns(y))

    def __call__(self, t: Array) -> Array:
        y = self.transforms.backward(t.clip(*self.reach)).clip(*self.bounds)
        return np.where(self.is_integer, y.round(), y)

    def __getitem__(self, outputs: slice) -> "Constraints":
        return Constraints(
            self.transforms[outputs],
            self.reach[:, outputs],
            self.bounds[:, outputs],
            self.is_integer[outputs],
        )


def output_bounds(y: Array) -> Array:
    """Return (2, p): the least and greatest value that each output may take, given runs (n, p)."""
    least = y.min(axis=0)
    greatest = y.max(axis=0)
    is_integer = _integer_columns(y)

    def next_to_zero(extreme: Array) -> Array:
        return np.where(is_integer, np.sign(extreme), MARGIN * extreme)

    lower = np.where(least >= 0, next_to_zero(least), -np.inf)
    upper = np.where(greatest <= 0, next_to_zero(greatest), np.inf)
    is_proportion = (least >= 0) & (greatest <= 1)
    upper = np.where(is_proportion, 1 - MARGIN * (1 - greatest), upper)
    return np.where(_piles_up(y), [least, greatest], [lower, upper])


def _integer_columns(y: Array) -> Array:
    return (y == y.round()).all(axis=0)


def _piles_up(y: Array) -> Array:
    """Mark (2, p) the least and greatest values that more runs share than any value between."""
    piles_up = np.zeros((2, y.shape[1]), dtype=bool)
    for j, column in enumerate(y.T):
        _, counts = np.unique(column, return_counts=True)
        piles_up[:, j] = counts[[0, -1]] > counts[1:-1].max(initial=1)
    return piles_up
