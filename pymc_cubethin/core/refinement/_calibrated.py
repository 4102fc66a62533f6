"""Unequal weights for the kept draws: the least change that gives them the chain's moments.

Whole draws of equal weight can match a mean only so far. This is ridge calibration, as in survey
sampling. With test functions F (function, M), scaled by their strictness, and target means t, the
change δ to the weights w minimises

    |F (w + δ) - t|² + λ |δ|²,      subject to Σ δ = 0.

We take the least λ under which no weight changes sign and the weights stay about as even as before.

References
----------
Deville and Särndal (1992), Calibration estimators in survey sampling, Journal of the American
Statistical Association 87, 376-382.
"""

import numpy as np

from .._arrays import Array

KISH = 0.75  # the share of Kish's effective size that the draws keep, for all other functions
# How much more means, squares and quantiles count than in the exchanges. Unequal weights can match
# the first two almost exactly, but gain little on a quantile.
STRICTNESS = (1e5, 1e4, 1.0)
RIDGES = 0.3 * 3.0 ** np.arange(16)  # λ / M: from nearly exact calibration to nearly none


def calibrated(weights: Array, functions: Array, target: Array, strictness: Array) -> Array:
    """Return weights (M,) near these that bring the means of functions (F, M) near their target.

    The squared miss of each function is multiplied by its `strictness` (F,).
    """
    scale = np.sqrt(strictness)
    f = functions * scale[:, None]
    miss = target * scale - f @ weights
    centred = f - f.mean(axis=1, keepdims=True)  # so that the change sums to zero
    left, singular_values, right = np.linalg.svd(centred, full_matrices=False)
    for ridge in RIDGES * len(weights):
        change = (miss @ left * singular_values / (singular_values**2 + ridge)) @ right
        moved = weights + change - change.mean()
        keeps_signs = (moved * weights > 0).all()
        stays_even = KISH * moved @ moved <= weights @ weights
        if keeps_signs and stays_even:
            return moved
    return weights
