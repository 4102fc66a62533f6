"""Regression weights: the w closest to 1/N for which Σ w = 1 and Σ w h = 0.

For any f, Σ w f is then the intercept of a least-squares fit of f on the control variates h, which
is the usual control-variate estimate. With m the mean of h over the draws and C its covariance,

    w_n = (1 - (h_n - m)' C^-1 m) / N.

With sample weights u, the means are weighted, and u_n / Σ u takes the place of 1 / N. All of this
follows from sums of squares and products, which one pass over the draws gives.

References
----------
Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017, section 2.2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._arrays import Array, independent_columns
from .._checks import real_array
from .._threads import one_blas_thread

CONSTANT = 1e-13  # a column whose sd is this share of its size varies only by rounding
RIDGE = 1e-13  # relative; it keeps a held-out fit defined when a column varies in that block alone


class Factored(NamedTuple):
    """The regression on some j columns of h, ready to be solved."""

    mean_h: Array  # (j,): m
    mean_f: Array  # (F,)
    factor: Array  # (j, j): lower triangular, with factor @ factor.T = C
    cross: Array  # (j, F): the covariance of h and f


@dataclass(frozen=True)
class Moments:
    """Sums over draws of x' [x, f], where x = [1, h - shift] and f is F further columns.

    The shift is a typical row of h, which keeps the sums of squares from cancelling.
    """

    gram: Array  # (1 + J, 1 + J + F)
    shift: Array  # (J,)

    @property
    def count(self) -> float:
        """The number of draws, or their total sample weight."""
        return float(self.gram[0, 0])

    def independent(self) -> Array:
        """Return the columns of h that are neither constant nor explained by earlier ones."""
        J = len(self.shift)
        mean, covariance = self._mean_and_covariance(np.arange(J))
        size = np.abs(mean[:J] + self.shift)
        varying = np.flatnonzero(covariance.diagonal() > (CONSTANT * size) ** 2)
        return varying[independent_columns(covariance[np.ix_(varying, varying)])]

    def factored(self, columns: Array) -> Factored:
        """Return the regression on these independent columns of h."""
        j = len(columns)
        mean, covariance = self._mean_and_covariance(columns)
        of_h = covariance[:, :j]
        mean_squares = self.gram.diagonal()[columns + 1] / self.count
        diagonal = np.einsum("ii->i", of_h)  # a view that can be written
        diagonal += np.where(mean_squares > 0, RIDGE * mean_squares, 1)
        mean_h = mean[:j] + self.shift[columns]
        return Factored(mean_h, mean[j:], _cholesky(of_h), covariance[:, j:])

    def coefficients(self, columns: Array) -> Array:
        """Return c (1 + J,) such that the regression weights on these columns are x @ c."""
        regression = self.factored(columns)
        half_solved = solve_lower(regression.factor, regression.mean_h)
        slopes = solve_lower(regression.factor, half_solved, transposed=True)  # C^-1 m
        shifted_mean = self.gram[0, columns + 1] / self.count
        c = np.zeros(len(self.gram))
        c[0] = 1 + shifted_mean @ slopes
        c[columns + 1] = -slopes
        return c / self.count

    def _mean_and_covariance(self, columns: Array) -> tuple[Array, Array]:
        """For j columns of h: the mean (j + F,) of [h - shift, f], and h's covariance with it."""
        h_and_f = np.concatenate([columns + 1, np.arange(len(self.gram), self.gram.shape[1])])
        mean = self.gram[0, h_and_f] / self.count
        if len(columns) == len(self.shift):
            products = self.gram[1:, 1:]
        else:
            products = self.gram.take(columns + 1, axis=0).take(h_and_f, axis=1)
        covariance = products * (1 / self.count)
        covariance -= mean[: len(columns), None] * mean
        return mean, covariance


def _cholesky(matrix: Array) -> Array:
    """Return the lower factor. This is NumPy's function, without half its time on small input."""
    upper, failed = lapack.dpotrf(matrix.T) if matrix.size else (matrix, False)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the control variates is singular.")
    return upper.T


def solve_lower(factor: Array, b: Array, transposed: bool = False) -> Array:
    """Solve factor @ y = b, or factor.T @ y = b, for a lower triangular factor, even empty."""
    if not b.size:
        return b
    # LAPACK wants Fortran order, which the transpose has without a copy.
    return lapack.dtrtrs(factor.T, b, trans=not transposed)[0]


def gram_matrix(
    shifted: Array, f: Array | None = None, sums: Array | None = None, weights: Array | None = None
) -> Array:
    """Return `Moments.gram` from h - shift (n, J) and any f (n, F), under any sample weights (n,).

    The `sums` (J,) of h - shift may be known.
    """
    n, J = shifted.shape
    f = shifted[:, :0] if f is None else f
    ones = np.ones(n)
    if weights is not None:
        ones = np.sqrt(weights)
        shifted = shifted * ones[:, None]
        f = f * ones[:, None]
    sums = ones @ shifted if sums is None else sums
    gram = np.empty((1 + J, 1 + J + f.shape[1]))
    gram[0] = np.concatenate([[ones @ ones], sums, ones @ f])
    gram[1:, 0] = sums
    gram[1:, 1 : 1 + J] = shifted.T @ shifted
    gram[1:, 1 + J :] = shifted.T @ f
    return gram


@one_blas_thread()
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

    Notes
    -----
    With m the mean of the control variates h and C their covariance, the weight of draw n is
    ``(1 - (h_n - m)' C^-1 m) / N`` [1]_.

    References
    ----------
    .. [1] Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(3, 1, (50, 1))
    >>> float((regression_weights(3 - x) @ x).round(10)[0])  # 3 - x is the score
    3.0
    """
    h = real_array("control_variates", control_variates)
    if h.ndim == 1:
        h = h[:, None]
    if h.ndim != 2 or not len(h):
        raise ValueError(f"control_variates must have shape (N, J) with N > 0, got {h.shape}.")

    # Dividing by a power of two is exact, and keeps the squares from overflowing.
    _, exponents = np.frexp(np.abs(h).max(axis=0))
    h = np.ldexp(h, -exponents)
    shift = h.mean(axis=0)
    h -= shift

    moments = Moments(gram_matrix(h), shift)
    columns = moments.independent()
    if len(columns) >= max(len(h) - 1, 1):
        raise ValueError(
            f"{h.shape[1]} control variates are too many for {len(h)} draws: the regression "
            "would pass through every point. Use fewer columns or more draws."
        )
    c = moments.coefficients(columns)
    weights = c[0] + h @ c[1:]
    return weights / weights.sum()
