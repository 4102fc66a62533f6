"""Find where the density ends at a positive value, as when a flat prior cuts the posterior.

Stein's identity misses by the density at such a *wall*. Nobody tells us the bounds, so we estimate
the density at each end of each coordinate, from how short a stretch holds its outermost draws. A
tail fades, and that stretch is long. At a wall it is short, and the extreme draw marks the wall.

A wall far out in a tail cannot be told from the tail. It moves a mean by about the density there,
so that goes into the error bars.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._scaling import location_scale

OUTERMOST = 0.01  # of the draws; enough to measure a density on, and still near the end
WALL = 0.03  # a density, per sd. A normal tail gives 0.01, and a cut at 2.5 sd gives this
VERY_OUTERMOST = 0.002  # the same, for what may hide at the very end of a tail
DEEP_WALL = 0.01  # there a normal tail gives 0.003, and a cut at 2.8 sd gives this
MOST_COMPARED = 30  # coordinates, in the search for an order; the pairs grow with their square
TOUCHING = 0.05  # in the sd of their difference; two coordinates that come so near may meet


class Walls(NamedTuple):
    """The ends of d coordinates."""

    places: Array  # (2, d): the lower and the upper wall, or infinity
    scale: Array  # (d,): each coordinate's robust sd
    hidden: float  # the greatest density, per sd, at an end that is not taken for a wall

    @classmethod
    def of(cls, x: Array, extremes: Array) -> "Walls":
        """Judge draws x (n, d) of equal weight. `extremes` (2, d) are those of all the draws."""
        scale = location_scale(x).scale
        at_the_very_end = _end_densities(x, VERY_OUTERMOST) * scale
        is_wall = (_end_densities(x, OUTERMOST) * scale > WALL) | (at_the_very_end > DEEP_WALL)
        places = np.where(is_wall, extremes, [[-np.inf], [np.inf]])
        return cls(places, scale, float(at_the_very_end[~is_wall].max(initial=0)))

    @property
    def exist(self) -> Array:
        """Mark the coordinates (d,) that have one."""
        return np.isfinite(self.places).any(axis=0)

    def taper(self, x: Array) -> tuple[Array, Array]:
        """Return t (n, d), which falls from 1 to 0 at each wall, and dt/dx."""
        rising = np.tanh((x - self.places[0]) / self.scale)
        falling = np.tanh((self.places[1] - x) / self.scale)
        slope = ((1 - rising**2) * falling - rising * (1 - falling**2)) / self.scale
        return rising * falling, slope


def held_in_order(x: Array) -> Array:
    """Mark the coordinates (d,) of x (n, d) that press on another, as under a prior with a < b."""
    marked = np.zeros(x.shape[1], dtype=bool)
    for i, j in permutations(range(min(x.shape[1], MOST_COMPARED)), 2):
        if x[:, i].max() <= x[:, j].min():  # then each may only press on a bound of its own
            continue
        gap = x[:, [j]] - x[:, [i]]
        sd = gap.std()
        if 0 <= gap.min() < TOUCHING * sd and _end_densities(gap, OUTERMOST)[0] * sd > WALL:
            marked[[i, j]] = True
    return marked


def _end_densities(x: Array, share: float) -> Array:
    """Return (2, d): the mean density of x (n, d) over the lowest and highest `share` of draws."""
    least, low, high, greatest = np.quantile(x, [0, share, 1 - share, 1], axis=0)
    with np.errstate(divide="ignore"):
        return share / np.array([low - least, greatest - high])
