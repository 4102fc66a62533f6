"""A smooth kernel between whitened draws. It looks after the functions that no feature sees."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .._arrays import Array

WEIGHT, WIDTH = 10.0, 3.2  # beside the features; in typical squared distances
TILE = 400  # a square of the kernel that stays in cache


@dataclass(frozen=True)
class Smooth:
    """WEIGHT / (1 + |a - b|^2 / WIDTH)^8, which is near a Gaussian and far cheaper.

    The base is one product, of `left` = [a, |a|^2, 1] and `right` = [-2b, 1, |b|^2 + WIDTH].
    """

    left: Array
    right: Array

    @classmethod
    def between(cls, points: Array, mass: Array) -> "Smooth":
        squares, ones = np.einsum("ij,ij->i", points, points), np.ones(len(points))
        width = WIDTH * (2 * np.average(np.sqrt(squares), weights=np.abs(mass)) ** 2 or 1.0)
        right = np.vstack([-2 * points.T, ones, squares + width]) / (width * WEIGHT ** (1 / 8))
        return cls(np.column_stack([points, squares, ones]).astype("f"), right.astype("f"))

    def rows(self, units: Array | int | slice, others: slice = slice(None)) -> Array:
        base = self.left[units] @ self.right[:, others]
        np.reciprocal(base, base)
        for _ in range(3):
            base *= base
        return base

    def mean(self, mass: Array) -> Array:
        """Return each unit's kernel (n,) averaged under the mass."""
        mass, total = mass.astype("f"), np.zeros(len(mass), "f")
        tiles = [slice(a, a + TILE) for a in range(0, len(mass), TILE)]
        for i, j in combinations_with_replacement(tiles, 2):  # the upper triangle, mirrored
            tile = self.rows(i, j)
            total[i] += tile @ mass[j]
            if i != j:
                total[j] += mass[i] @ tile
        return total
