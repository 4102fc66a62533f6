"""Search for a jump in the log density, along lines that cross the draws.

On an interval [a, b] of a line, the trapezoid rule predicts the rise of the log density f from its
slopes at both ends. The residual

    | f(b) - f(a) - (b - a) (f'(a) + f'(b)) / 2 |

goes to zero with the length of the interval if f is continuous, even at a kink. Across a jump it
goes to the jump's height. So we keep subdividing the intervals with the largest residuals, and
report a jump if a very short one still has a residual. `_distrust.py` applies this to the variables
that `_suspects.py` names.
"""

import heapq
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, evenly_spaced
from ...core._scaling import location_scale
from ._slopes import LogpAndGradient

LINES_BETWEEN_DRAWS = 3  # beside the diagonal, which can run parallel to a threshold on a contrast
FIRST_INTERVALS = 24  # on each line, so that two jumps seldom cancel within one
SUBDIVISIONS = 4  # of an interval; this takes half as many evaluation calls as halving would
INTERVALS_AT_ONCE = 12  # subdivided in each round, so that curvature does not crowd out a jump
MOST_ROUNDS = 24  # over twice the number that takes one interval down to the shortest
SHORTEST_INTERVAL = 2.0**-24  # as a share of the line; a smooth density is straight at this scale
ROUNDING = 1e-10  # relative to the log density; a residual below this proves nothing


class Point(NamedTuple):
    """A point on a line."""

    position: float  # from 0 at the start to 1 at the end
    logp: float
    slope: float  # of the log density, with respect to the position


class Interval(NamedTuple):
    """A piece of a line. In a heap, the one with the largest residual comes first."""

    negative_residual: float
    left: Point
    right: Point


def has_jump(
    evaluate: LogpAndGradient, draws: Array, columns: Array, least_height: float, width: float
) -> bool:
    """Tell whether the log density jumps on a line across these columns of the draws (n, d).

    A jump is a rise or fall of more than `least_height` within `width` standard deviations.
    """
    values = draws[:, columns]
    _, scale = location_scale(values)

    # The diagonal of the draws' bounding box crosses any threshold on a single column. Each other
    # line joins the two draws that are most extreme in one column.
    line_ends = [(values.min(axis=0), values.max(axis=0))]
    for j in evenly_spaced(len(columns), LINES_BETWEEN_DRAWS):
        line_ends.append((values[values[:, j].argmin()], values[values[:, j].argmax()]))
    # Each line takes its other columns from another draw.
    bases = draws[evenly_spaced(len(draws), len(line_ends))]

    for base, (first, last) in zip(bases, line_ends, strict=False):
        start = base.copy()
        start[columns] = first
        direction = np.zeros_like(base)
        direction[columns] = last - first
        length_in_sd = (np.abs(last - first) / scale).max(initial=1)
        shortest = max(width / length_in_sd, SHORTEST_INTERVAL)
        if _has_jump_on_line(evaluate, start, direction, least_height, shortest):
            return True
    return False


def _has_jump_on_line(
    evaluate: LogpAndGradient, start: Array, direction: Array, least_height: float, shortest: float
) -> bool:
    """Search the line from `start` (d,) to `start + direction`, down to intervals this short."""
    heap: list[Interval] = []

    def points_at(positions: Array) -> list[Point]:
        logp, gradient = evaluate(start + np.outer(positions, direction))
        with np.errstate(all="ignore"):
            slopes = gradient @ direction
        return list(map(Point, positions.tolist(), logp.tolist(), slopes.tolist()))

    def keep_unexplained(points: list[Point]) -> None:
        for left, right in pairwise(points):
            predicted_rise = (right.position - left.position) * (left.slope + right.slope) / 2
            residual = abs(right.logp - left.logp - predicted_rise)
            # An infinite residual is an edge of the support, which `_edges.py` judges.
            if least_height + ROUNDING * abs(left.logp) < residual < np.inf:
                heapq.heappush(heap, Interval(-residual, left, right))

    keep_unexplained(points_at(np.linspace(0, 1, FIRST_INTERVALS + 1)))
    for _ in range(MOST_ROUNDS):
        if not heap:
            break
        worst = [heapq.heappop(heap) for _ in range(min(INTERVALS_AT_ONCE, len(heap)))]
        lefts = np.array([interval.left.position for interval in worst])
        rights = np.array([interval.right.position for interval in worst])
        if (rights - lefts < shortest).any():
            return True

        inner_positions = np.linspace(lefts, rights, SUBDIVISIONS + 1, axis=1)[:, 1:-1]
        inner_points = points_at(inner_positions.ravel())
        n_inner = SUBDIVISIONS - 1
        for k, interval in enumerate(worst):
            inside = inner_points[k * n_inner : (k + 1) * n_inner]
            keep_unexplained([interval.left, *inside, interval.right])
    return False
