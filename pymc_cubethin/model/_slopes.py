"""Check a gradient against the density itself, where someone wrote or altered it by hand.

NUTS stays exact under a wrong gradient, so the run does not show it. Control variates do not.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pytensor.graph.op import HasInnerGraph

from ..core._arrays import Array, evenly
from ._structure import upstream

Evaluate = Callable[[Array], Array]  # points (n, d) -> log density and gradient (n, 1 + d)

SEGMENTS = 8
# Of a segment, in sd. Curvature spoils the long ones, and a solver's noise the short ones.
HALF_LENGTHS = np.array([0.3, 0.03, 0.003, 0.0003])
MISMATCH = 0.003  # relative; it biases a variance by about as much


def behind_manual_gradients(outputs: Iterable[Any]) -> set[Any]:
    """Return the variables whose gradient passes through such an Op."""
    return upstream(v for v in upstream(outputs) if v.owner and _is_manual(v.owner.op))


def _is_manual(op: Any) -> bool:
    op = getattr(op, "core_op", op)
    module = type(getattr(op, "scalar_op", op)).__module__
    return (
        not module.startswith(("pytensor.", "pymc."))
        or module == "pytensor.gradient"  # `disconnected_grad` and its like
        or getattr(op, "truncate_gradient", -1) != -1
        or any(given for name, given in vars(op).items() if name.endswith("_overrides"))
        or (isinstance(op, HasInnerGraph) and bool(behind_manual_gradients(op.inner_outputs)))
    )


def slopes_are_wrong(evaluate: Evaluate, draws: Array, columns: Array) -> bool:
    """Tell whether, at every length, the slopes along these columns fail to add up to the rise."""
    centres = draws[evenly(len(draws), SEGMENTS)]
    directions = np.zeros_like(centres)
    signs = np.random.default_rng(0).choice([-1, 1], (len(centres), len(columns)))
    directions[:, columns] = signs * draws[:, columns].std(0) / np.sqrt(len(columns))

    times = np.outer([-1, 0, 1], HALF_LENGTHS)[..., None, None]
    points = centres + times * directions
    found = evaluate(points.reshape(-1, draws.shape[1])).reshape(*points.shape[:-1], -1)
    with np.errstate(all="ignore"):
        rise = (found[2, ..., 0] - found[0, ..., 0]) / (2 * HALF_LENGTHS[:, None])
        before, middle, after = (found[..., 1:][..., columns] * directions[:, columns]).sum(-1)
        miss = rise - (before + 4 * middle + after) / 6  # Simpson's rule
        sound = np.isfinite(miss)
        miss, size = (np.linalg.norm(np.where(sound, a, 0), axis=1) for a in (miss, rise))
    wrong = (miss > MISMATCH * size)[sound.any(1)]
    return bool(wrong.size and wrong.all())
