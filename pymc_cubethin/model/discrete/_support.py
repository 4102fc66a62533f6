"""Choose the values of a discrete variable at which `_conditional.py` evaluates the density.

Each value costs a pass, and a count has infinitely many. Any fixed range that holds all the draws
gives valid control variates, which are then conditional on that range too. A range that holds all
but a negligible mass makes the conditional means exact. It is found in three steps:

1. `support` finds the limits beyond which the variable's prior is zero.
2. `windows` proposes ever wider ranges within those limits.
3. `trimmed` cuts a window down to the values that have mass, or finds it too narrow.

In the shapes, e counts the variable's elements, and n the pilot draws, of d coordinates each.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...core._arrays import Array
from .._density import Density
from ._conditional import ValueRange

SMALL_SUPPORT = 256  # a support of up to this many values is taken whole, as it may hold far modes
MOST_VALUES = 2048  # in a window; each costs a pass over the density for every draw

# The distances past the draws at which to look for the end of the support: 1, 2, 3, 4, 6, 8, 11...
DISTANCES = np.unique(np.round(2 ** np.arange(0, np.log2(MOST_VALUES) + 0.5, 0.5)).astype(int))
MOST_MISSES = 3  # distances in a row; fewer may be a gap in the support, and not its end
PROBED_DRAWS = 8  # the support can depend on other variables, whose extremes lead the pilot

LEAST_MARGIN = 8  # values on each side of the first window, for an element that hardly varies
MARGIN_GROWTH = 3  # from one window to the next, so that the failed ones cost less than the last
NEGLIGIBLE = 1e-14  # as a probability at the pilot draws; so small as to leave room for the others


def support(
    density: Density, name: str, columns: Array, pilot: Array, seen: ValueRange
) -> ValueRange:
    """Widen the range that was `seen` in the draws, as far as the variable's prior is positive.

    The variable has this name, and these columns (e,) of the pilot draws (n, d).
    """
    draws = pilot[:PROBED_DRAWS]

    def is_possible(values: Array) -> Array:
        """Mark the entries of the log prior that are finite at any draw, given these values."""
        points = draws.copy()
        points[:, columns] = values
        marks = []
        for point in points:
            # There is no result where an index is out of range, or one of PyMC's checks fails.
            for (log_prior,) in density.interpret([density.terms[name]], point[None]):
                marks.append(log_prior.ravel() > -np.inf)
        return np.any(marks, axis=0)

    n_elements = len(columns)
    prior_is_elementwise = np.size(is_possible(draws[:, columns])) == n_elements
    if prior_is_elementwise:
        below = _furthest(lambda distance: is_possible(seen.low - distance), n_elements)
        above = _furthest(lambda distance: is_possible(seen.high + distance), n_elements)
        return ValueRange(seen.low - below, seen.high + above)

    # A joint prior does not show which element is out of range, so all get the same range.
    low = np.full(n_elements, seen.low.min())
    high = np.full(n_elements, seen.high.max())
    below = _furthest(lambda distance: is_possible(low - distance).all(), 1)
    above = _furthest(lambda distance: is_possible(high + distance).all(), 1)
    return ValueRange(low - below, high + above)


def windows(seen: ValueRange, limits: ValueRange) -> Iterator[ValueRange]:
    """Yield ever wider ranges around what was `seen`, within the `limits` and MOST_VALUES."""
    if _is_small(limits):
        yield limits
        return
    widest_margin = (MOST_VALUES - seen.counts) // 2
    if widest_margin.min() < 0:
        return
    margin = (seen.high - seen.low) // 2 + LEAST_MARGIN
    while True:
        margin = np.minimum(margin, widest_margin)
        low = np.maximum(seen.low - margin, limits.low)
        high = np.minimum(seen.high + margin, limits.high)
        yield ValueRange(low, high)
        if (margin == widest_margin).all():
            return
        margin = MARGIN_GROWTH * margin


def trimmed(
    window: ValueRange, probabilities: Array, seen: ValueRange, limits: ValueRange
) -> ValueRange | None:
    """Cut a window to the values that have mass or were seen. Return None if it is too narrow.

    `probabilities` (n, e, K) are those of the window's K values at the pilot draws.
    """
    if _is_small(limits):
        return window
    has_mass = probabilities.max(axis=0) > NEGLIGIBLE
    last_place = has_mass.shape[1] - 1
    first = window.low + has_mass.argmax(axis=1)
    last = window.low + last_place - has_mass[:, ::-1].argmax(axis=1)

    cut_short_below = (first == window.low) & (window.low > limits.low)
    cut_short_above = (last == window.high) & (window.high < limits.high)
    if (cut_short_below | cut_short_above).any():
        return None
    return ValueRange(np.minimum(first, seen.low), np.maximum(last, seen.high))


def _is_small(limits: ValueRange) -> bool:
    return bool(limits.counts.max() <= SMALL_SUPPORT)


def _furthest(is_possible: Callable[[Array], Array | np.bool_], size: int) -> Array:
    """Return the greatest possible distances (size,), given a test of distances (size,)."""
    furthest = np.zeros(size, int)
    misses = 0
    for distance in DISTANCES:
        possible = is_possible(np.full(size, distance))
        furthest = np.where(possible, distance, furthest)
        misses = 0 if np.any(possible) else misses + 1
        if misses == MOST_MISSES:
            break

    # Bisect between the furthest possible distance and the next one on the list.
    next_on_list = np.searchsorted(DISTANCES, furthest, side="right")
    too_far = np.append(DISTANCES, DISTANCES[-1] + 1)[next_on_list]
    while (too_far - furthest > 1).any():
        middle = (furthest + too_far) // 2
        possible = is_possible(middle)
        furthest = np.where(possible, middle, furthest)
        too_far = np.where(possible, too_far, middle)
    return furthest
