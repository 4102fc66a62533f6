"""Look just beyond the extreme draws for a place where the density drops to zero at once.

The graph shows where such an edge may be, but not whether the posterior reaches it, or
whether the density fades before it. A few evaluations tell both.
"""

from collections.abc import Callable

import numpy as np

from ..core._arrays import Array

HALVINGS = 24  # a density that fades linearly has then lost 16 in its logarithm
DROP = 6  # in log density; an edge further below the extreme draw has no mass to speak of


def coordinates_at_edges(logp: Callable[[Array], Array], draws: Array, columns: Array) -> Array:
    """Return those of the columns of unconstrained draws (n, d) that end at a hard edge."""
    draws = draws[np.isfinite(draws).all(1)]
    if len(draws) < 2:
        return columns[:0]
    some = draws[:, columns]
    starts = draws[np.concatenate([some.argmin(0), some.argmax(0)])]
    owners = np.tile(columns, 2)
    steps = np.zeros_like(starts)
    steps[np.arange(len(steps)), owners] = np.concatenate([-some.std(0), some.std(0)])

    hit = ~(logp(starts + steps) > -np.inf)
    if not hit.any():
        return columns[:0]
    starts, steps, inside = starts[hit], steps[hit], starts[hit]
    for _ in range(HALVINGS):
        steps = steps / 2
        inside = inside + steps * (logp(inside + steps) > -np.inf)[:, None]
    return np.unique(owners[hit][logp(inside) > logp(starts) - DROP])
