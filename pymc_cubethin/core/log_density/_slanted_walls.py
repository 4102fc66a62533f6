"""Find a wall that lies across no one axis, as under a prior that bounds a sum of parameters.

No taper serves there, and the scores' means miss by the density at the wall. They also vary much,
so their test is weak. A sharper one looks only at the outermost draws along a direction u, those
with t = u·y > c. For the field g = (t - c) u on them, Stein's identity says that

    R = E[-(t - c) u·score | t > c] = 1.

In a tail, t - c is about one over the slope of log p. At a wall the draws stop short, and R is
near 0. We seek the direction in which they stop soonest on half of the draws, and measure R on
the other half.
"""

import numpy as np
from scipy.special import softmax

from .._arrays import Array
from .._chains import Chunk

OUTERMOST = 0.05  # of the draws; enough to average over, even in a slow chain
STOPS_SHORT = 0.45  # R; a normal that is cut at 1.9 sd gives this
SHARPNESS = np.geomspace(3, 30, 40)  # per sd, of the soft maximum in each step of the search


def has_slanted_wall(sample: Chunk, in_first_half: Array) -> bool:
    """Judge draws of equal weight, in the frame. Those marked (n,) are apart from the others."""
    outward = sample.scores.mean(axis=0)  # the flux through a wall leaves this
    if in_first_half.all() or not in_first_half.any() or not outward.any():
        return False
    return _stopping_ratio(sample, in_first_half, outward) < STOPS_SHORT


def _stopping_ratio(sample: Chunk, in_first_half: Array, outward: Array) -> float:
    """Return R for the tapered field, so that walls across an axis do not count.

    The slope is taken in size, as the surrogate's may have the wrong sign far out in a heavy tail.
    """
    y = sample.draws[:, : sample.scores.shape[1]]
    pull = expected = 0.0
    for judged in (in_first_half, ~in_first_half):
        u = _nearest_edge(y[~judged], outward)
        t = y[judged] @ u
        excess = (t - np.quantile(t, 1 - OUTERMOST)).clip(0)
        pull += excess @ np.abs(sample.scores[judged] @ u)
        expected += (excess > 0) @ (sample.taper[judged] @ u**2)
    return pull / expected if expected else 1.0


def _nearest_edge(y: Array, start: Array) -> Array:
    """Return the unit vector u (k,), near `start`, whose greatest u·y over (n, k) is least."""
    y = y - y.mean(axis=0)
    u = start / np.linalg.norm(start)
    for sharpness in SHARPNESS:
        shares = softmax(sharpness * (y @ u))
        farthest = shares @ y
        u = u - (farthest - (farthest @ u) * u) / sharpness
        u /= np.linalg.norm(u)
    return u
