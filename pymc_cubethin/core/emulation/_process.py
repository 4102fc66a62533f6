"""Gaussian-process regression of many outputs at once, with leave-one-out residuals.

The covariance of two runs at inputs a and b is σ² (K(a, b) + λ 1{same run}), where

    K(a, b) = constant + (a L)·(b L) + ρ(|a M - b M|²).

That is an intercept, a linear trend, and a stationary kernel ρ under the metric M. With
Q = (K + λ I)^-1, the prediction at a is K(a, runs) Q y, and the residual of run i, predicted from
the others, is (Q y)_i / Q_ii. Each output's σ² is profiled out of the marginal likelihood.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapters 2, 4 and 5.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .._arrays import Array

INTERCEPT_VARIANCE = 10.0  # beside the stationary kernel's 1; enough to leave the intercept free
NUGGETS = 10.0 ** np.arange(-10, 3.5, 0.5)  # the λ to try: from interpolation to mostly noise
LEAST_NUGGET = 1e-13  # of the largest eigenvalue, below which the others are rounding
TINY = 1e-300  # keeps a logarithm finite

# For learning a metric
EVALUATIONS = 40  # of the likelihood; the fit has stopped gaining by then
SHRINKAGE = 0.1  # of the metric's entries toward zero; few runs would otherwise fit any direction
FAILED = 1e10  # the objective where the covariance is not positive definite

AnyKernel = Callable[[Array, Array], Array]  # from inputs (m, d) and (n, d) to K (m, n)


class _Range(NamedTuple):
    """Where the optimiser starts the logarithm of a parameter, and how far it may take it."""

    start: float
    bounds: tuple[float, float]


LOG_TREND_VARIANCE = _Range(-2.0, (-14, 8))  # from a weak trend; up to one that is all there is
LOG_NUGGET = _Range(-7.0, (-20, 3))  # from nearly no noise; up to mostly noise
LOG_INVERSE_LENGTH_BOUNDS = (-9, 3)  # from an input that does not matter, to a twentieth of its sd


def squared_exponential(squares: Array) -> Array:
    """For very smooth functions. Like `matern`, it takes squared distances."""
    return np.exp(-0.5 * squares)


def matern(squares: Array) -> Array:
    """Matérn's kernel with ν = 5/2, for functions with kinks."""
    r = np.sqrt(5 * squares)
    return (1 + r + r * r / 3) * np.exp(-r)


@dataclass(frozen=True)
class Kernel:
    """Calling it on inputs (m, d) and (n, d) gives K (m, n)."""

    linear: Array  # L, (d, r)
    metric: Array | None = None  # M, (d, r); None for no stationary part
    stationary: Callable[[Array], Array] = squared_exponential

    def __call__(self, a: Array, b: Array) -> Array:
        kernel = (a @ self.linear) @ (b @ self.linear).T + INTERCEPT_VARIANCE
        if self.metric is not None:
            kernel += self.stationary(squared_distances(a @ self.metric, b @ self.metric))
        return kernel


class Solution(NamedTuple):
    """A fitted process. Both fields are (n, p)."""

    coefficients: Array  # Q y
    residuals: Array  # leave-one-out


def solve(kernel: AnyKernel, z: Array, y: Array) -> Solution:
    """Fit outputs y (n, p) at inputs z (n, d), each with the nugget of greatest likelihood.

    One eigendecomposition of K serves every output and every nugget.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(kernel(z, z))
    nuggets = NUGGETS.clip(LEAST_NUGGET * eigenvalues[-1])
    precisions = 1 / (eigenvalues.clip(0)[:, None] + nuggets)  # (n, nugget)
    rotated = eigenvectors.T @ y

    quadratic_forms = (rotated**2).T @ precisions
    deviances = len(y) * np.log(quadratic_forms + TINY) - np.log(precisions).sum(axis=0)
    best = deviances.argmin(axis=1)

    coefficients = eigenvectors @ (rotated * precisions[:, best])
    diagonal_of_q = (eigenvectors**2 @ precisions)[:, best]
    return Solution(coefficients, coefficients / diagonal_of_q)


def learn_kernel(z: Array, y: Array, whitening: Array, diagonal: bool) -> Kernel:
    """Return the kernel under which outputs y (n, p) at inputs z (n, d) are most likely.

    The trend is in the whitened inputs z @ whitening, (n, r). If `diagonal`, the metric is a length
    for each input. Otherwise it is any linear map of the whitened inputs.
    """
    whitened = z @ whitening
    x = z if diagonal else whitened
    k = x.shape[1]
    trend = whitened @ whitened.T / whitening.shape[1]

    def metric_of(parameters: Array) -> Array:
        entries = parameters[2:]
        return np.diag(np.exp(entries)) if diagonal else entries.reshape(k, k)

    def objective(parameters: Array) -> tuple[float, Array]:
        """Return the penalised negative log likelihood for each output, and its gradient."""
        trend_variance, nugget = np.exp(parameters[:2])
        metric = metric_of(parameters)
        u = x @ metric
        stationary = squared_exponential(squared_distances(u, u))
        covariance = stationary + trend_variance * trend + INTERCEPT_VARIANCE
        covariance.flat[:: len(x) + 1] += nugget
        likelihood = _negative_log_likelihood(covariance, y)
        if likelihood is None:
            return FAILED, np.zeros_like(parameters)
        value, by_covariance = likelihood

        by_distance = stationary * by_covariance
        by_u = 2 * (by_distance @ u - by_distance.sum(axis=1)[:, None] * u)
        by_metric = x.T @ by_u + 2 * SHRINKAGE * metric
        by_entries = (by_metric * metric).diagonal() if diagonal else by_metric.ravel()
        by_trend = trend_variance * np.vdot(by_covariance, trend)
        by_nugget = nugget * by_covariance.trace()
        penalty = SHRINKAGE * np.vdot(metric, metric)
        return value + penalty, np.append([by_trend, by_nugget], by_entries)

    # At the start, two typical draws are about 0.7 lengths apart.
    first_metric = np.eye(k) / (2 * np.sqrt(k))
    entries = np.log(first_metric.diagonal()) if diagonal else first_metric.ravel()
    start = np.append([LOG_TREND_VARIANCE.start, LOG_NUGGET.start], entries)
    entry_bounds = LOG_INVERSE_LENGTH_BOUNDS if diagonal else (None, None)
    bounds = [LOG_TREND_VARIANCE.bounds, LOG_NUGGET.bounds, *[entry_bounds] * len(entries)]
    best = minimize(objective, start, jac=True, bounds=bounds, options={"maxfun": EVALUATIONS}).x

    linear = whitening * np.sqrt(np.exp(best[0]) / whitening.shape[1])
    return Kernel(linear, metric_of(best) if diagonal else whitening @ metric_of(best))


def _negative_log_likelihood(covariance: Array, y: Array) -> tuple[float, Array] | None:
    """Return log|C| / 2 + (n / 2) mean(log y'C^-1 y), and its derivative (n, n) by C.

    The mean is over the outputs y (n, p). Returns None if C is not positive definite.
    """
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        return None
    n, p = y.shape
    inverse_factor = lapack.dtrtri(factor, lower=True)[0]
    inverse = inverse_factor.T @ inverse_factor
    solved = inverse @ y
    quadratic_forms = np.einsum("ij,ij->j", y, solved).clip(TINY)
    value = np.log(factor.diagonal()).sum() + n / 2 * np.log(quadratic_forms).mean()
    return value, (inverse - n / p * (solved / quadratic_forms) @ solved.T) / 2


def squared_distances(a: Array, b: Array) -> Array:
    """Return (m, n), between the rows of a (m, r) and those of b (n, r)."""
    squares = -2 * a @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0, out=squares)
