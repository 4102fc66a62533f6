"""The paper's three measures of how well a weighted sample stands for a distribution."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

from .._arrays import Array, Seed, evenly_spaced, real, whitener
from .._options import generator

TILE = 1024  # rows and columns of a pairwise matrix held at once
MEDIAN_ROWS = 1000


def kernel_stein_discrepancy(
    draws: ArrayLike,
    scores: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    length_scale: float | None = None,
) -> float:
    """Return the kernel Stein discrepancy of a weighted sample from the density with these scores.

    The base kernel is the inverse multiquadric ``(1 + |x - y|^2 / length_scale^2)^(-1/2)``.
    The paper's criterion is the square of this number.

    Parameters
    ----------
    draws, scores : array_like, shape (M, d)
        The sample, and the gradient of the log density at it.
    weights : array_like, shape (M,), optional
        They may be negative, and are scaled to sum to 1. Equal by default.
    length_scale : float, optional
        By default, the median distance between the draws. To compare samples, give all
        of them the same one.

    Returns
    -------
    float
    """
    x, w = _sample("draws", draws, weights)
    s, _ = _sample("scores", scores, None)
    if s.shape != x.shape:
        raise ValueError(f"scores must have the shape of draws, {x.shape}; got {s.shape}.")
    if length_scale is None:
        length_scale = median_distance(x)
    if not 0 < length_scale < np.inf:
        raise ValueError(f"length_scale must be positive and finite, got {length_scale!r}.")
    x, s = (x - x.mean(0)) / length_scale, s * length_scale
    inner = np.einsum("ij,ij->i", x, s)

    def kernel(i: slice, j: slice) -> Array:
        squared = cdist(x[i], x[j], "sqeuclidean")
        along = inner[i, None] + inner[j] - s[i] @ x[j].T - x[i] @ s[j].T
        q = 1 / (1 + squared)
        return np.sqrt(q) * (s[i] @ s[j].T + q * (x.shape[1] + along - 3 * q * squared))

    return float(np.sqrt(max(_quadratic(kernel, w), 0)) / length_scale)


def energy_distance(
    draws: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike | None = None,
    reference_weights: ArrayLike | None = None,
) -> float:
    """Return ``2 E|X - Y| - E|X - X'| - E|Y - Y'|`` between two weighted samples.

    It is exact, so its time grows with the square of the larger sample. Distances are
    Euclidean: scale or whiten both samples first if their columns differ in size.

    Parameters
    ----------
    draws : array_like, shape (M, d)
        The sample.
    reference : array_like, shape (N, d)
        What it should stand for.
    weights, reference_weights : array_like, optional
        They may be negative, and are scaled to sum to 1. Equal by default.

    Returns
    -------
    float
    """
    x, w, y, v = _two_samples(draws, reference, weights, reference_weights)
    points, signed = np.vstack([x, y]), np.concatenate([w, -v])
    return max(-_quadratic(lambda i, j: cdist(points[i], points[j]), signed), 0.0)


def star_discrepancy(
    draws: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike | None = None,
    reference_weights: ArrayLike | None = None,
    *,
    boxes: int = 1000,
    random_seed: Seed = 0,
) -> float:
    """Return the largest gap between two weighted samples' mass in boxes at the origin.

    Both are whitened by the reference's mean and covariance, and mapped to the unit cube
    by the normal CDF. The boxes are random, so this is a lower bound on the supremum.

    Parameters
    ----------
    draws, reference, weights, reference_weights
        As in `energy_distance`.
    boxes : int
        How many boxes to try. Their volumes spread over (0, 1) in any dimension.
    random_seed : int or numpy.random.Generator, optional
        Draws the boxes. The default gives every call the same ones.

    Returns
    -------
    float
    """
    x, w, y, v = _two_samples(draws, reference, weights, reference_weights)
    if not isinstance(boxes, int | np.integer) or boxes < 1:
        raise ValueError(f"boxes must be a positive integer, got {boxes!r}.")
    rng, d = generator(random_seed), x.shape[1]
    corners = rng.random((boxes, 1)) ** rng.dirichlet(np.ones(d), boxes)
    centre = y[0] + v @ (y - y[0])
    matrix = whitener(y - centre, np.abs(v))
    gap = np.zeros(boxes)
    for points, signed in ((x, w), (y, -v)):
        for a in range(0, len(points), TILE):
            cube = ndtr((points[a : a + TILE] - centre) @ matrix)
            inside = np.ones((boxes, len(cube)), dtype=bool)
            for j in range(d):
                inside &= np.ascontiguousarray(cube[:, j]) <= corners[:, j, None]
            gap += np.einsum("bn,n->b", inside, signed[a : a + TILE])
    return float(np.abs(gap).max())


def median_distance(x: Array) -> float:
    """Return the median distance between rows of (n, d), or 1 if that is not positive."""
    distances = pdist(x[evenly_spaced(len(x), MEDIAN_ROWS)])
    return float(np.median(distances) or 1) if len(distances) else 1.0


def _quadratic(kernel: Callable[[slice, slice], Array], w: Array) -> float:
    """Return w' K w for a symmetric K, a tile at a time."""
    tiles = [slice(a, a + TILE) for a in range(0, len(w), TILE)]
    pairs = ((i, j) for k, i in enumerate(tiles) for j in tiles[k:])
    return float(sum((1 if i == j else 2) * w[i] @ kernel(i, j) @ w[j] for i, j in pairs))


def _two_samples(
    draws: ArrayLike, reference: ArrayLike, w: ArrayLike | None, v: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    first, second = _sample("draws", draws, w), _sample("reference", reference, v)
    if first[0].shape[1] != second[0].shape[1]:
        raise ValueError(
            "draws and reference must have the same number of columns, "
            f"got {first[0].shape[1]} and {second[0].shape[1]}."
        )
    return *first, *second


def _sample(name: str, points: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    x = real(name, points)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or not x.size:
        raise ValueError(f"{name} must have shape (n, d), got {x.shape}.")
    w = np.ones(len(x)) if weights is None else real(f"The weights of {name}", weights)
    if w.shape != (len(x),) or not w.sum() > 1e-12 * np.abs(w).sum():
        raise ValueError(f"The weights of {name} must be {len(x)} numbers with a positive sum.")
    return x, w / w.sum()
