"""Search for a hard edge: a place near the draws where the density drops to zero without fading.

Stein's identity comes from integrating by parts, and a hard edge leaves a boundary term. For each
coordinate, we go one sd past the least draw and one past the greatest. If the density is zero
there, bisection finds the edge, and the density just inside it shows whether it has faded.
`_distrust.py` applies this to the variables that `_suspects.py` names.
"""

import numpy as np

from ...core._arrays import Array, evenly_spaced
from ._slopes import LogpAndGradient

MOST_COORDINATES = 512  # of one variable; the search takes a table of this many rows, twice over
EDGES_AT_ONCE = 8  # bisected together; the first hard edge ends the search and spares the rest
BISECTIONS = 24  # a density that fades linearly has then lost 16 in its logarithm
FADED = 6  # an edge whose log density is this far below the extreme draw's has negligible mass


def has_hard_edge(evaluate: LogpAndGradient, draws: Array, columns: Array) -> bool:
    """Tell whether the density has a hard edge along any of these columns of the draws (n, d)."""
    columns = columns[evenly_spaced(len(columns), MOST_COORDINATES)]
    values = draws[:, columns]
    sd = values.std(axis=0)

    # One move for each column and side, from the draw that is most extreme there.
    starts = draws[np.concatenate([values.argmin(axis=0), values.argmax(axis=0)])]
    moves = np.zeros_like(starts)
    moves[np.arange(len(moves)), np.tile(columns, 2)] = np.concatenate([-sd, sd])

    crossing = np.flatnonzero(~_in_support(evaluate, starts + moves))
    for first in range(0, len(crossing), EDGES_AT_ONCE):
        batch = crossing[first : first + EDGES_AT_ONCE]
        logp_at_edge, _ = evaluate(_just_inside(evaluate, starts[batch], moves[batch]))
        logp_at_start, _ = evaluate(starts[batch])
        if (logp_at_edge > logp_at_start - FADED).any():
            return True
    return False


def _just_inside(evaluate: LogpAndGradient, starts: Array, moves: Array) -> Array:
    """Return, by bisection, the last point of the support on each move (m, d) that leaves it."""
    inside = starts
    for _ in range(BISECTIONS):
        moves = moves / 2
        midpoints = inside + moves
        inside = np.where(_in_support(evaluate, midpoints)[:, None], midpoints, inside)
    return inside


def _in_support(evaluate: LogpAndGradient, points: Array) -> Array:
    """Mark the points (m,) with a positive density. NaN counts as zero, as for a sampler."""
    logp, _ = evaluate(points)
    return logp > -np.inf
