"""Regression weights: the w closest to 1/N for which sum(w) = 1 and sum(w h) = 0.

For any f, sum(w f) is then the intercept of a least-squares fit of f on the control
variates h. With their mean m and covariance C, w_n = (1 - (h_n - m)' C^-1 m) / N.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._arrays import Array, independent_columns, real

CONSTANT = 1e-13  # a column whose sd is this share of its size varies only by rounding
RIDGE = 1e-13  # keeps a held-out fit defined when a column varies in that block alone


@dataclass(frozen=True)
class Moments:
    """Sums over draws of x' [x, f], where x = [1, h - shift] and f is any further columns.

    The shift is a typical row of h, which keeps the sums of squares from cancelling.
    """

    gram: Array  # (1 + J, 1 + J + F)
    shift: Array  # (J,)

    @property
    def count(self) -> float:
        return float(self.gram[0, 0])

    def independent(self) -> Array:
        """Return the columns of h that are neither constant nor explained by earlier ones."""
        mean, covariance = self.centred(np.arange(len(self.shift)))
        size = np.abs(mean[: len(self.shift)] + self.shift)
        varies = np.flatnonzero(covariance.diagonal() > (CONSTANT * size) ** 2)
        return varies[independent_columns(covariance[np.ix_(varies, varies)])]

    def centred(self, columns: Array) -> tuple[Array, Array]:
        """Return the mean of [h - shift, f], and the covariance of h with it, for these columns."""
        both = np.concatenate([columns + 1, np.arange(len(self.gram), self.gram.shape[1])])
        mean = self.gram[0, both] / self.count
        every = len(columns) == len(self.shift)
        second = self.gram[1:, 1:] if every else self.gram.take(columns + 1, 0).take(both, 1)
        covariance = second * (1 / self.count)
        covariance -= mean[: len(columns), None] * mean
        return mean, covariance

    def factor(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the mean of [h - shift, f], the Cholesky factor of C, and the cov of h and f."""
        mean, covariance = self.centred(columns)
        square, cross = covariance[:, : len(columns)], covariance[:, len(columns) :]
        size = self.gram.diagonal()[columns + 1] / self.count
        np.einsum("ii->i", square)[:] += RIDGE * size + (size == 0)
        return mean, np.linalg.cholesky(square), cross

    def coefficients(self, columns: Array) -> Array:
        """Return c (1 + J,) such that the regression weights on `columns` are x @ c."""
        mean, factor, _ = self.factor(columns)
        mean = mean[: len(columns)]
        slope = whiten(factor, whiten(factor, mean + self.shift[columns]), transposed=True)
        result = np.zeros(len(self.gram))
        result[0], result[columns + 1] = 1 + mean @ slope, -slope
        return result / self.count


def whiten(factor: Array, x: Array, transposed: bool = False) -> Array:
    """Solve factor @ y = x, for a lower triangular factor that may be empty."""
    if not x.size:
        return x
    return lapack.dtrtrs(factor.T, x, trans=not transposed)[0]


def gram(centred: Array, further: Array, sums: Array | None = None) -> Array:
    """Return `Moments.gram` from h - shift (n, J), whose `sums` may be known, and f (n, F)."""
    n, J = centred.shape
    result = np.empty((1 + J, 1 + J + further.shape[1]))
    result[0, 0], result[0, 1 + J :] = n, further.sum(0)
    result[0, 1 : 1 + J] = result[1:, 0] = centred.sum(0) if sums is None else sums
    result[1:, 1 : 1 + J], result[1:, 1 + J :] = centred.T @ centred, centred.T @ further
    return result


def regression_weights(control_variates: ArrayLike) -> Array:
    """Return the weights that turn an average into the control-variate estimate.

    They sum to 1, give every control variate a weighted mean of zero, and are otherwise
    as close to 1/N as possible. Some may be negative. Constant columns, and columns that
    earlier ones explain, are ignored.

    Parameters
    ----------
    control_variates : array_like, shape (N, J)
        At each draw, J functions whose expectation is zero. This is not checked.

    Returns
    -------
    ndarray, shape (N,)

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(3, 1, (50, 1))
    >>> float((regression_weights(3 - x) @ x).round(10)[0])  # 3 - x is the score
    3.0
    """
    h = real("control_variates", control_variates)
    if h.ndim == 1:
        h = h[:, None]
    if h.ndim != 2 or not len(h):
        raise ValueError(f"control_variates must have shape (N, J) with N > 0, got {h.shape}.")
    size = np.abs(h).max(0)
    h = np.ldexp(h, -np.frexp(size)[1])  # an exact rescaling, so that squares cannot overflow
    shift = h.mean(0)
    h -= shift
    moments = Moments(gram(h, h[:, :0]), shift)
    columns = moments.independent()
    if len(columns) >= max(len(h) - 1, 1):
        raise ValueError(
            f"{h.shape[1]} control variates are too many for {len(h)} draws: the regression "
            "would pass through every point. Use fewer columns or more draws."
        )
    c = moments.coefficients(columns)
    weights = c[0] + h @ c[1:]
    return weights / weights.sum()
