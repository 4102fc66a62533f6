"""A smooth kernel between whitened draws. It looks after the functions that no test function sees.

    k(a, b) = PRIORITY / (1 + |a - b|² / ℓ²)^8

This is a rational quadratic kernel. It is close to a Gaussian one, and three squarings are far
cheaper than an exponential. The squared length ℓ² is a multiple of the typical squared distance
between two draws.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .._arrays import Array, batch_slices, evenly_spaced
from .._scaling import robust_z, soft_clip, whitener

PRIORITY = 10.0  # beside those of the test functions, in `_priorities.py`
SQUARED_LENGTH = 3.2  # in typical squared distances; tuned with the priorities
SQUARINGS = 3
POWER = 2**SQUARINGS
MOST_COORDINATES = 512  # in more dimensions all distances are alike anyway
ROWS_PER_WHITENED = 10  # with fewer draws for each coordinate, a covariance is mostly noise
POINTS_PER_TILTED = 32  # with fewer for each function, the tilt would be large
RIDGE = 1e-3  # relative; it keeps the tilt small where functions are alike
TILE = 400  # a square of the kernel that stays in cache


def whitened(draws: Array) -> Array:
    """Return the points (n, k) between which to measure distances, for draws (n, d)."""
    coordinates = evenly_spaced(draws.shape[1], MOST_COORDINATES)
    z = soft_clip(robust_z(draws[:, coordinates]))
    return z @ whitener(z) if len(z) >= ROWS_PER_WHITENED * z.shape[1] else z


def tilted(shares: Array, f: Array, means: Array) -> Array:
    """Return shares (n,) near these, under which the leading functions f (F, n) have these means.

    They are regression weights. Without them, the kernel would pull toward the sampling error of
    the n points that stand for a longer chain.
    """
    leading = f[: len(shares) // POINTS_PER_TILTED].astype(float)
    present_means = leading @ shares
    leading -= present_means[:, None]
    covariance = (leading * shares) @ leading.T
    variances = covariance.diagonal()
    covariance += np.diag(np.where(variances > 0, RIDGE * variances, 1))
    slopes = np.linalg.solve(covariance, means[: len(leading)] - present_means)
    return shares * (1 + slopes @ leading)


@dataclass(frozen=True)
class SmoothKernel:
    """The kernel between n points, in float32. It is computed a few rows at a time.

    One matrix product gives ℓ² + |a - b|², as [a, |a|², 1] @ [-2b, 1, |b|² + ℓ²].
    """

    left: Array  # (n, k + 2)
    right: Array  # (k + 2, n), with the kernel's constants divided out

    @classmethod
    def between(cls, points: Array, mass: Array) -> "SmoothKernel":
        """Return the kernel for centred points (n, k) that have this mass (n,)."""
        squares = np.einsum("ij,ij->i", points, points)
        typical_radius = np.average(np.sqrt(squares), weights=np.abs(mass))
        typical_squared_distance = 2 * typical_radius**2 or 1.0
        squared_length = SQUARED_LENGTH * typical_squared_distance

        ones = np.ones(len(points))
        left = np.column_stack([points, squares, ones])
        right = np.vstack([-2 * points.T, ones, squares + squared_length])
        right /= squared_length * PRIORITY ** (1 / POWER)
        return cls(left.astype(np.float32), right.astype(np.float32))

    def rows(self, units: Array | int | slice, others: slice = slice(None)) -> Array:
        """Return the kernel (unit, other) between some points and others, by default all."""
        kernel = self.left[units] @ self.right[:, others]
        np.reciprocal(kernel, out=kernel)
        for _ in range(SQUARINGS):
            kernel *= kernel
        return kernel

    def many_rows(self, units: Array) -> Array:
        """Return the same as `rows`, a tile at a time, so that its steps stay in cache."""
        n = len(self.left)
        kernel = np.empty((len(units), n), np.float32)
        for batch in batch_slices(len(units), TILE**2 // n):
            kernel[batch] = self.rows(units[batch])
        return kernel

    def mean_embedding(self, mass: Array) -> Array:
        """Return Σ_b mass_b k(a, b), (n,), at each point a."""
        mass = mass.astype(np.float32)
        embedding = np.zeros(len(mass), np.float32)
        for i, j in combinations_with_replacement(batch_slices(len(mass), TILE), 2):
            tile = self.rows(i, j)
            embedding[i] += tile @ mass[j]
            if i != j:  # the kernel is symmetric
                embedding[j] += mass[i] @ tile
        return embedding
