"""Check a gradient against the density itself, where someone wrote or altered it by hand.

NUTS stays exact under a wrong gradient, so the run does not show it. Control variates do not.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pytensor.graph.op import HasInnerGraph

from ..core._arrays import Array, evenly_spaced
from ._structure import upstream

Evaluate = Callable[[Array], Array]  # points (n, d) -> log density and gradient (n, 1 + d)

SEGMENTS = 8
# Of a segment, in sd. Curvature spoils the long ones, and a solver's noise the short ones.
HALF_LENGTHS = 0.03, 0.3, 0.003, 0.0003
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
    centres = draws[evenly_spaced(len(draws), SEGMENTS)]
    directions = np.zeros_like(centres)
    signs = np.random.default_rng(0).choice([-1, 1], (len(centres), len(columns)))
    directions[:, columns] = signs * draws[:, columns].std(0) / np.sqrt(len(columns))

    judged = False
    for half in HALF_LENGTHS:
        points = np.concatenate([centres + t * directions for t in (-half, 0, half)])
        found = evaluate(points).reshape(3, len(centres), -1)
        with np.errstate(all="ignore"):
            rise = (found[2, :, 0] - found[0, :, 0]) / (2 * half)
            before, middle, after = (found[..., 1 + columns] * directions[:, columns]).sum(-1)
            miss = rise - (before + 4 * middle + after) / 6  # Simpson's rule
        if (sound := np.isfinite(miss)).any():
            if np.linalg.norm(miss[sound]) <= MISMATCH * np.linalg.norm(rise[sound]):
                return False
            judged = True
    return judged
