"""The paper's three measures of how well a weighted sample stands for a distribution.

They are the kernel Stein discrepancy, the energy distance and the star discrepancy. Each function
gives its formula.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

from .._arrays import Array, Seed, batch_slices, evenly_spaced
from .._checks import generator, real_array
from .._scaling import whitener
from .._threads import one_blas_thread

TILE = 1024  # rows and columns of a pairwise matrix held at once: 8 MB
MEDIAN_ROWS = 1000  # half a million pairs fix a median well enough
CANCELLED = 1e-12  # weights whose sum is this share of their total size sum to zero


class _Sample(NamedTuple):
    points: Array  # (n, d)
    weights: Array  # (n,), summing to 1


@one_blas_thread()
def kernel_stein_discrepancy(
    draws: ArrayLike,
    scores: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    length_scale: float | None = None,
) -> float:
    """Return the kernel Stein discrepancy of a weighted sample from the density with these scores.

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

    Notes
    -----
    The discrepancy [1]_ is ``sqrt(Σ w_i w_j k_p(x_i, x_j))``, where for the score s

    ``k_p(x, y) = ∇_x·∇_y k + ∇_x k·s(y) + ∇_y k·s(x) + k s(x)·s(y)``.

    The base kernel k is the inverse multiquadric ``(1 + |x - y|² / length_scale²)^(-1/2)``.
    The criterion of Chopin and Ducrocq is the square of this number.

    References
    ----------
    .. [1] Gorham and Mackey (2017), Measuring sample quality with kernels, ICML.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(200, 2))
    >>> kernel_stein_discrepancy(x, -x) < kernel_stein_discrepancy(x + 1, -(x + 1))
    True
    """
    x, w = _checked_sample("draws", draws, weights)
    s = _checked_sample("scores", scores, None).points
    if s.shape != x.shape:
        raise ValueError(f"scores must have the shape of draws, {x.shape}; got {s.shape}.")
    if length_scale is None:
        length_scale = median_distance(x)
    if not 0 < length_scale < np.inf:
        raise ValueError(f"length_scale must be positive and finite, got {length_scale!r}.")

    # From here on, the length scale is the unit.
    x = (x - x.mean(axis=0)) / length_scale
    s = s * length_scale
    d = x.shape[1]
    x_dot_s = np.einsum("ij,ij->i", x, s)

    def stein_kernel(i: slice, j: slice) -> Array:
        squared_distances = cdist(x[i], x[j], "sqeuclidean")
        k_squared = 1 / (1 + squared_distances)
        # (x_i - x_j)·(s_i - s_j), which the two middle terms share
        cross = x_dot_s[i, None] + x_dot_s[j] - s[i] @ x[j].T - x[i] @ s[j].T
        derivatives = k_squared * (d + cross - 3 * k_squared * squared_distances)
        return np.sqrt(k_squared) * (s[i] @ s[j].T + derivatives)

    square = max(_quadratic_form(stein_kernel, w), 0)
    return float(np.sqrt(square) / length_scale)


@one_blas_thread()
def energy_distance(
    draws: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike | None = None,
    reference_weights: ArrayLike | None = None,
) -> float:
    """Return the energy distance between two weighted samples.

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

    Notes
    -----
    The distance [1]_ is ``2 E|X - Y| - E|X - X'| - E|Y - Y'|``, for X and X' from the sample and Y
    and Y' from the reference. It is exact, so its time grows with the square of the larger sample.
    Distances are Euclidean: scale or whiten both samples first if their columns differ in size.

    References
    ----------
    .. [1] Székely and Rizzo (2005), A new test for multivariate normality, Journal of
       Multivariate Analysis 93, 58-80.

    Examples
    --------
    >>> energy_distance([0.0], [-1.0, 1.0])
    1.0
    """
    sample, other = _checked_pair(draws, reference, weights, reference_weights)
    points = np.vstack([sample.points, other.points])
    difference = np.concatenate([sample.weights, -other.weights])

    def distances(i: slice, j: slice) -> Array:
        return cdist(points[i], points[j])

    return max(-_quadratic_form(distances, difference), 0.0)


@one_blas_thread()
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

    Notes
    -----
    Both samples are whitened by the reference's mean and covariance, and mapped to the unit cube by
    the normal CDF. The discrepancy [1]_ is then the supremum of ``|P(B) - Q(B)|`` over the boxes
    ``B = [0, b_1] x ... x [0, b_d]``. The boxes here are random, so this is a lower bound on it.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(2000, 2))
    >>> star_discrepancy(x[:1000], x) < star_discrepancy(x[:20], x)
    True
    """
    sample, other = _checked_pair(draws, reference, weights, reference_weights)
    if not isinstance(boxes, int | np.integer) or boxes < 1:
        raise ValueError(f"boxes must be a positive integer, got {boxes!r}.")
    rng = generator(random_seed)

    # Each box has a uniform volume, whose logarithm is shared at random among its sides.
    volumes = rng.random((boxes, 1))
    corners = volumes ** rng.dirichlet(np.ones(sample.points.shape[1]), boxes)

    origin = other.points[0]
    centre = origin + other.weights @ (other.points - origin)
    whitening = whitener(other.points - centre, np.abs(other.weights))

    def mass_in_boxes(points: Array, point_weights: Array) -> Array:
        mass = np.zeros(boxes)
        for tile in batch_slices(len(points), TILE):
            in_cube = ndtr((points[tile] - centre) @ whitening)
            inside = np.ones((boxes, len(in_cube)), dtype=bool)
            for coordinate, sides in zip(in_cube.T, corners.T, strict=True):
                inside &= np.ascontiguousarray(coordinate) <= sides[:, None]
            mass += np.einsum("bn,n->b", inside, point_weights[tile])
        return mass

    return float(np.abs(mass_in_boxes(*sample) - mass_in_boxes(*other)).max())


def median_distance(x: Array) -> float:
    """Return the median distance between rows of x (n, d), or 1 if that is not positive."""
    distances = pdist(x[evenly_spaced(len(x), MEDIAN_ROWS)])
    median = float(np.median(distances)) if len(distances) else 0.0
    return median or 1.0


def _quadratic_form(kernel: Callable[[slice, slice], Array], w: Array) -> float:
    """Return w'Kw for a symmetric K, of which `kernel` gives one tile at a time."""
    total = 0.0
    for i, j in combinations_with_replacement(batch_slices(len(w), TILE), 2):
        multiplicity = 1 if i == j else 2
        total += multiplicity * w[i] @ kernel(i, j) @ w[j]
    return float(total)


def _checked_pair(
    draws: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike | None,
    reference_weights: ArrayLike | None,
) -> tuple[_Sample, _Sample]:
    sample = _checked_sample("draws", draws, weights)
    other = _checked_sample("reference", reference, reference_weights)
    if sample.points.shape[1] != other.points.shape[1]:
        raise ValueError(
            "draws and reference must have the same number of columns, "
            f"got {sample.points.shape[1]} and {other.points.shape[1]}."
        )
    return sample, other


def _checked_sample(name: str, points: ArrayLike, weights: ArrayLike | None) -> _Sample:
    x = real_array(name, points)
    if x.ndim == 1:
        x = x[:, None]
    if x.ndim != 2 or not x.size:
        raise ValueError(f"{name} must have shape (n, d), got {x.shape}.")
    w = np.ones(len(x)) if weights is None else real_array(f"The weights of {name}", weights)
    if w.shape != (len(x),) or not w.sum() > CANCELLED * np.abs(w).sum():
        raise ValueError(f"The weights of {name} must be {len(x)} numbers with a positive sum.")
    return _Sample(x, w / w.sum())
