"""Look just beyond the extreme draws for a place where the density drops to zero at once.

The graph shows where such an edge may be, but not whether the posterior reaches it, or
whether the density fades before it. A few evaluations tell both.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm

from ..core._arrays import Array, evenly
from ._evaluator import Evaluator
from ._structure import compared, density_graph, upstream

PROBED_EACH = 16  # coordinates of one variable
HALVINGS = 24  # a density that fades linearly has then lost 16 in its logarithm
DROP = 6  # in log density; an edge further below the extreme draw has no mass to speak of


def worth_probing(model: pm.Model, evaluator: Evaluator, among: list[int], compiled: bool) -> Array:
    """Return some coordinates of those of the free variables that enter an inequality."""
    # Inequalities that the user wrote, and the likelihood's checks on its parameters.
    logp, owner = evaluator.density.logp, evaluator.owner
    written = compared(density_graph(model), model.basic_RVs)
    checked = compared(upstream(logp.outputs)) if compiled else ()
    columns = [owner[:0]]
    for k in among:
        rv, own = model.free_RVs[k], np.flatnonzero(owner == k)
        if rv in written or (logp.inputs[k] in checked and model.rvs_to_transforms.get(rv) is None):
            columns.append(own[evenly(len(own), PROBED_EACH)])
    return np.concatenate(columns)


def variables_at_edges(evaluator: Evaluator, compiled: bool, columns: Array, table: Array) -> Array:
    """Return the numbers of the variables that end at a hard edge along one of these columns."""
    density = evaluator.density
    logp = (lambda x: density.evaluate(x)[:, 0]) if compiled else density.interpreted_logp
    return evaluator.owner[_coordinates_at_edges(logp, evaluator.unconstrain(table), columns)]


def _coordinates_at_edges(logp: Callable[[Array], Array], draws: Array, columns: Array) -> Array:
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
