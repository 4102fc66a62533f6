"""Orders along a dimension of an output: which to believe, and how to restore one.

A *line* is the elements along one axis, at one place on the others. If it rises in every run, that
may be a law, as for a running total. It may also be chance, as for a growth rate that is negative
at one draw in a hundred. The fit tells them apart: it breaks a law only by its own errors.

Throughout, `errors` (1, ...) holds each element's largest leave-one-out residual.
"""

import numpy as np

from .._arrays import Array

SHORTEST_LINE = 4  # fewer elements may be in order by chance, unless all lines beside them are too
LEEWAY = 3  # in errors: how far sorting may move an element, so that a poor one spoils no good one
# In errors. The draws that break a law mostly do so by less than 1, though far ones reach some 30.
BEYOND_ERROR = 100
NEGLIGIBLE = 1e-3  # of the weight; sorting so few draws changes no band


def directions_of(runs: Array, axis: int, has_total: bool) -> Array:
    """Return 1 for each line that rises in all runs (n, ...), -1 if it falls, and otherwise 0."""
    steps = np.diff(runs, axis=axis)
    rising = (steps >= 0).all(axis=(0, axis), keepdims=True)
    falling = (steps <= 0).all(axis=(0, axis), keepdims=True)
    all_alike = rising.all() or falling.all()
    is_long = runs.shape[axis] >= SHORTEST_LINE and not has_total
    return np.where(rising, 1, np.where(falling, -1, 0)) * (all_alike or is_long)


def is_contradicted(axis: int, errors: Array, rising: Array, weights: Array) -> Array:
    """Mark the lines where most draws (N, ...) that fail to rise do so far beyond the errors."""
    shares = np.abs(weights) / np.abs(weights).sum()

    def share_that_falls(leeway: Array) -> Array:
        falls = np.maximum.accumulate(rising - leeway, axis) > rising + leeway
        return np.tensordot(shares, falls.any(axis, keepdims=True), axes=1)[None]

    at_all = share_that_falls(0 * errors)
    by_far = share_that_falls(BEYOND_ERROR * errors)
    return by_far > np.maximum(at_all / 2, NEGLIGIBLE)


def in_order(axis: int, directions: Array, errors: Array, values: Array) -> Array:
    """Sort each line of the draws (N, ...): up where its direction is 1, and down where it is -1.

    Each element stays within the least of two leeways under which its line can be put in order.
    """
    rising = values * directions
    ordered = fully_sorted = np.sort(rising, axis)
    for leeway in (BEYOND_ERROR * errors, LEEWAY * errors):
        least = np.maximum.accumulate(rising - leeway, axis)
        greatest = np.flip(np.minimum.accumulate(np.flip(rising + leeway, axis), axis), axis)
        has_room = (least <= greatest).all(axis, keepdims=True)
        ordered = np.where(has_room, fully_sorted.clip(least, greatest), ordered)
    return np.where(directions != 0, ordered * directions, values)
