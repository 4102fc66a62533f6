"""The values of a discrete variable that are worth a pass over the density.

Any fixed set that holds all the draws gives valid control variates: they are then conditional on
that set too. Holding all but a negligible mass makes the conditional means exact.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..core._arrays import Array
from ._conditional import Conditional
from ._density import Density
from .evaluation._function import alone, split
from .evaluation._interpreter import Graph

WHOLE = 256  # a support up to this size is taken whole, as it may hold far modes
MOST_VALUES = 2048
REACH = np.unique(np.round(2 ** np.arange(0, 11.5, 0.5)).astype(int))  # past the draws' range
NEGLIGIBLE = 1e-14  # at the pilot's draws; it leaves room for the others
PROBED = 8


def support(
    density: Density, name: str, columns: Array, pilot: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Widen each element's range (e,) for as long as the variable's own term allows."""
    graph = Graph(density.logp.inputs, [density.terms[name]])

    def own(values: Array | None) -> Array:
        rows, found = pilot[:PROBED].copy(), []
        rows[:, columns] = rows[:, columns] if values is None else values
        with alone():
            for row in zip(*split(rows, density.value_shapes), strict=True):
                try:
                    found.append(graph.interpret(*map(np.asarray, row))[0].ravel() > -np.inf)
                except Exception:  # an index out of range, or one of PyMC's checks
                    continue
        return np.any(found, axis=0)

    if np.size(own(None)) == len(columns):
        return low - _reach(lambda k: own(low - k), len(low)), high + _reach(
            lambda k: own(high + k), len(low)
        )
    low, high = np.full_like(low, low.min()), np.full_like(high, high.max())
    return low - _reach(lambda k: own(low - k).all(), 1), high + _reach(
        lambda k: own(high + k).all(), 1
    )


def _reach(possible: Callable[[Array], Array | np.bool_], size: int) -> Array:
    """Return the furthest possible step for each element. A short gap does not end the search."""
    best, misses = np.zeros(size, int), 0
    for step in REACH:
        found = possible(np.full(size, step))
        best, misses = np.where(found, step, best), 0 if np.any(found) else misses + 1
        if misses == 3:
            break
    beyond = np.append(REACH, REACH[-1] + 1)[np.searchsorted(REACH, best, side="right")]
    while (beyond - best > 1).any():
        found = possible(middle := (best + beyond) // 2)
        best, beyond = np.where(found, middle, best), np.where(found, beyond, middle)
    return best


def windows(
    seen: tuple[Array, Array], limits: tuple[Array, Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield ever wider ranges to try, within the limits of the support."""
    if (limits[1] - limits[0]).max() < WHOLE:
        yield limits
        return
    span = seen[1] - seen[0]
    pad, most = span // 2 + 8, (MOST_VALUES - 1 - span) // 2
    while most.min() >= 0:
        pad = np.minimum(pad, most)
        yield np.maximum(seen[0] - pad, limits[0]), np.minimum(seen[1] + pad, limits[1])
        if (pad == most).all():
            return
        pad = 3 * pad


def trimmed(
    conditional: Conditional,
    probabilities: Array,
    seen: tuple[Array, Array],
    limits: tuple[Array, Array],
) -> Conditional | None:
    """Cut a window to the values that have mass in the pilot; None if some lies beyond it."""
    low, high = conditional.low, conditional.low + conditional.counts - 1
    if (limits[1] - limits[0]).max() < WHOLE:
        return conditional
    heavy = probabilities.max(0) > NEGLIGIBLE
    first, last = low + heavy.argmax(1), low + heavy.shape[1] - 1 - heavy[:, ::-1].argmax(1)
    if ((first == low) & (low > limits[0]) | (last == high) & (high < limits[1])).any():
        return None
    return conditional.over(np.minimum(first, seen[0]), np.maximum(last, seen[1]))
