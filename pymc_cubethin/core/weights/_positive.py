"""Non-negative weights: the closest to 1/N that still give the control variates mean zero.

They have the form w = max(0, x @ c), where x = [1, h - shift]. The coefficients c minimise
the convex function |w|^2 / 2 - c @ [1, -shift], whose gradient is what the constraints miss.
"""

from functools import partial

import numpy as np

from .._arrays import Array
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ._regression import Moments, gram

EVALUATIONS = 200  # about 10 are usual
TOLERANCE = 1e-18  # on the squared miss, in units of the control variates' variance
RIDGE = 1e-9  # the draws with positive weight need not span every control variate


def positive_coefficients(
    chains: Chains, live: Array, basis: Basis, moments: Moments, columns: Array
) -> Array:
    """Return c (1 + J,), by damped Newton steps from the regression weights."""
    used = np.append(0, columns + 1)
    target = np.append(1, -moments.shift)[used]
    whole = moments.gram[np.ix_(used, used)]
    scale = np.sqrt(whole.diagonal())

    def solve(matrix: Array, vector: Array) -> Array:
        return np.linalg.solve(matrix / np.outer(scale, scale), vector / scale) / scale

    c = moments.coefficients(columns)
    best, newton = np.inf, np.zeros(len(used))
    for _ in range(EVALUATIONS):
        task = partial(_active_gram, basis, moments.shift, c)
        active = sum(
            chains.passes.map(task, chains.chunks, chains.passes.split(live)),
            np.zeros((len(c),) * 2),
        )
        active = active[np.ix_(used, used)]
        miss = active @ c[used] - target
        value = c[used] @ (miss - target) / 2
        if moments.count * miss @ solve(whole, miss) < TOLERANCE:
            return c
        if value < -0.5:  # the minimum is -|w|^2 / 2, and no weighted has |w| above 1
            break
        if value > best + 1e-12 * abs(best):
            newton /= 2
            c[used] += newton
        else:
            best, newton = value, solve(active + RIDGE * whole, miss)
            c[used] -= newton
    raise ValueError(
        "No non-negative weights give these control variates mean zero: the draws do not "
        "surround zero. Run the chain longer, use fewer control variates, or weights='signed'."
    )


def _active_gram(basis: Basis, shift: Array, c: Array, chunk: Chunk, live: Array) -> Array:
    centred = basis(chunk[live]) - shift
    active = centred[c[0] + centred @ c[1:] > 0]
    return gram(active, active[:, :0])
