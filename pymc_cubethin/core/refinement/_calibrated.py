"""Unequal weights for the kept draws: the least change that gives them the chain's moments."""

import numpy as np

from .._arrays import Array

KISH = 0.75  # the share of their effective number that the draws keep, for all other functions
STRICTNESS = (1e5, 1e4, 1.0)  # how much more means, squares and levels count than in the swaps
RIDGES = 0.3 * 3.0 ** np.arange(16)  # on the scale of the features


def calibrated(weights: Array, features: Array, target: Array, strictness: Array) -> Array:
    """Return weights (M,) near these that bring the means of features (F, M) near their target.

    A miss counts by the feature's `strictness` (F,). The ridge is the least under which no weight
    changes its sign, and they stay about as even as they were.
    """
    scale = np.sqrt(strictness)
    f = features * scale[:, None]
    miss = target * scale - f @ weights
    left, sizes, right = np.linalg.svd(f - f.mean(1, keepdims=True), full_matrices=False)
    for ridge in RIDGES * len(weights):
        change = (miss @ left * sizes / (sizes**2 + ridge)) @ right
        moved = weights + change - change.mean()
        if (moved * weights > 0).all() and KISH * moved @ moved <= weights @ weights:
            return moved
    return weights
