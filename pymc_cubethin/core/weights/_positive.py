"""Non-negative weights: the closest to 1/N that still give the control variates mean zero.

The problem is to minimise |w|² / 2 subject to w ≥ 0 and Σ w x = b, where x = [1, h - shift] and
b = [1, -shift]. Its solution has the form w = max(0, x @ c). The coefficients c minimise the dual,

    D(c) = |max(0, x @ c)|² / 2 - c @ b,

which is convex. Its gradient, Σ w x - b, is what the constraints miss. Its Hessian is the Gram
matrix of the draws that have positive weight. So each step of Newton's method is one pass.
"""

from functools import partial

import numpy as np

from .._arrays import Array
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ._regression import Moments, gram_matrix

MOST_PASSES = 200  # about 10 are usual
TOLERANCE = 1e-18  # on the squared miss, in units of the control variates' variance
RIDGE = 1e-9  # the draws with positive weight need not span every control variate
ROUNDING = 1e-12  # relative; a smaller rise of the dual is no overshoot
# At its minimum the dual is -|w|² / 2, and weights that are non-negative and sum to 1 have |w| ≤ 1.
# With sample weights u it is -Σ w² / 2 u, so the bound is divided by the least of them.
LEAST_DUAL = -0.5


def positive_coefficients(
    chains: Chains, after_burn_in: Array, basis: Basis, moments: Moments, columns: Array
) -> Array:
    """Return c (1 + J,) for these columns of the basis, starting from the regression weights."""
    used = np.append(0, columns + 1)
    b = np.append(1, -moments.shift)[used]
    full_gram = moments.gram[np.ix_(used, used)]
    scale = np.sqrt(full_gram.diagonal())

    def solve(matrix: Array, vector: Array) -> Array:
        return np.linalg.solve(matrix / np.outer(scale, scale), vector / scale) / scale

    def hessian_at(c: Array) -> Array:
        task = partial(_gram_of_positive_rows, basis, moments.shift, c)
        counted = chains.passes.split(after_burn_in)
        grams = chains.passes.map(task, chains.chunks, counted, chains.weights_by_chunk())
        return sum(grams, np.zeros((len(c), len(c))))[np.ix_(used, used)]

    c = moments.coefficients(columns)
    weights = chains.sample_weights
    lightest = 1 if weights is None else max(weights.values[after_burn_in].min(), TOLERANCE)
    least_dual = np.inf
    step = np.zeros(len(used))
    for _ in range(MOST_PASSES):
        hessian = hessian_at(c)
        gradient = hessian @ c[used] - b
        if moments.count * gradient @ solve(full_gram, gradient) < TOLERANCE:
            return c
        dual = c[used] @ (gradient - b) / 2
        if dual < LEAST_DUAL / lightest:
            break
        if dual > least_dual + ROUNDING * abs(least_dual):  # the last step overshot: undo half
            step /= 2
            c[used] += step
        else:
            least_dual = dual
            step = solve(hessian + RIDGE * full_gram, gradient)
            c[used] -= step
    raise ValueError(
        "No non-negative weights give these control variates mean zero: the draws do not "
        "surround zero. Run the chain longer, use fewer control variates, or weights='signed'."
    )


def _gram_of_positive_rows(
    basis: Basis, shift: Array, c: Array, chunk: Chunk, after_burn_in: Array, weights: Array | None
) -> Array:
    shifted = basis(chunk[after_burn_in]) - shift
    positive = c[0] + shifted @ c[1:] > 0
    weights = None if weights is None else weights[after_burn_in][positive]
    return gram_matrix(shifted[positive], weights=weights)
