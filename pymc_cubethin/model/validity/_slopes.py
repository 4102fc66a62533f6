"""Check a gradient that someone wrote or altered by hand against the log density itself.

NUTS stays exact under a wrong gradient, so the draws do not show the fault, but control variates
that are made from it are biased. Along a short segment from x - h v to x + h v, the mean slope of
the log density f must agree with Simpson's rule for its directional derivative g = v . grad f:

    (f(x + h v) - f(x - h v)) / 2h  =  (g(x - h v) + 4 g(x) + g(x + h v)) / 6  +  O(h^4)

`_distrust.py` applies this to the variables that `_suspects.py` names.
"""

from collections.abc import Callable

import numpy as np

from ...core._arrays import Array, evenly_spaced

# It takes points (m, d), and returns the log density (m,) and its gradient (m, d) there.
LogpAndGradient = Callable[[Array], tuple[Array, Array]]

SEGMENTS = 8  # each at another draw and in another direction, so that errors do not cancel
# The values of h in sd, the likeliest to pass first. Curvature spoils the long ones, and the noise
# of a numerical solver spoils the short ones.
HALF_LENGTHS = (0.03, 0.3, 0.003, 0.0003)
MOST_MISMATCH = 0.003  # relative; a gradient that is off by this biases a variance by about as much


def gradient_is_wrong(evaluate: LogpAndGradient, draws: Array, columns: Array) -> bool:
    """Tell whether the gradient in these columns of the draws (n, d) fails at every length."""
    centres = draws[evenly_spaced(len(draws), SEGMENTS)]
    signs = np.random.default_rng(0).choice([-1, 1], (len(centres), len(columns)))
    directions = np.zeros_like(centres)
    directions[:, columns] = signs * draws[:, columns].std(axis=0) / np.sqrt(len(columns))

    failed_once = False
    for h in HALF_LENGTHS:
        points = np.concatenate([centres - h * directions, centres, centres + h * directions])
        logp, gradient = evaluate(points)
        logp_before, _, logp_after = np.split(logp, 3)
        with np.errstate(all="ignore"):
            before, middle, after = (
                (part[:, columns] * directions[:, columns]).sum(axis=1)
                for part in np.split(gradient, 3)
            )
            mean_slope = (logp_after - logp_before) / (2 * h)
            mismatch = mean_slope - (before + 4 * middle + after) / 6

        finite = np.isfinite(mismatch)
        if not finite.any():  # segments that leave the support show nothing
            continue
        if np.linalg.norm(mismatch[finite]) <= MOST_MISMATCH * np.linalg.norm(mean_slope[finite]):
            return False
        failed_once = True
    return failed_once
