"""Gaussian-process regression of many outputs at once, with leave-one-out residuals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .._arrays import Array

RIDGES = 10.0 ** np.arange(-10, 3.5, 0.5)
CONSTANT = 10.0  # the prior variance of the intercept, beside a bump's of 1
STEPS = 40
PULL = 0.1  # of a metric's entries toward zero; few runs would otherwise fit any direction


def squared_exponential(squares: Array) -> Array:
    return np.exp(-0.5 * squares)


def matern(squares: Array) -> Array:
    r = np.sqrt(5 * squares)
    return (1 + r + r * r / 3) * np.exp(-r)


@dataclass(frozen=True)
class Kernel:
    """A constant, plus a linear term, plus a bump: each of its own linear map of the inputs."""

    linear: Array  # (d, r)
    metric: Array | None = None
    bump: Callable[[Array], Array] = squared_exponential

    def __call__(self, a: Array, b: Array) -> Array:
        result = (a @ self.linear) @ (b @ self.linear).T + CONSTANT
        if self.metric is not None:
            result += self.bump(_squares(a @ self.metric, b @ self.metric))
        return result


def fit(kernel: Kernel, z: Array, y: Array) -> tuple[Array, Array]:
    """Return the coefficients and the leave-one-out residuals, both (n, p).

    Each output takes the ridge of greatest marginal likelihood. One eigendecomposition serves all.
    """
    sizes, axes = np.linalg.eigh(kernel(z, z))
    shrunk = 1 / (sizes.clip(0)[:, None] + RIDGES.clip(1e-13 * sizes[-1]))
    rotated = axes.T @ y
    misfit = len(y) * np.log((rotated**2).T @ shrunk + 1e-300) - np.log(shrunk).sum(0)
    best = misfit.argmin(1)
    coefficients = axes @ (rotated * shrunk[:, best])
    return coefficients, coefficients / (axes**2 @ shrunk)[:, best]


def learnt(z: Array, y: Array, white: Array, start: Array, diagonal: bool) -> Kernel:
    """Return the kernel of greatest marginal likelihood, from a metric to `start` at.

    With `diagonal`, that is a length scale for each input. Otherwise it is any map of z @ white.
    """
    n, x = len(z), z if diagonal else z @ white
    products = (z @ white) @ (z @ white).T / white.shape[1]

    def objective(vector: Array) -> tuple[float, Array]:
        slope, ridge = np.exp(vector[:2])
        metric = np.diag(np.exp(vector[2:])) if diagonal else vector[2:].reshape(start.shape)
        u = x @ metric
        bumps = squared_exponential(_squares(u, u))
        kernel = bumps + slope * products + CONSTANT
        kernel.flat[:: n + 1] += ridge
        factor, failed = lapack.dpotrf(kernel, lower=True)
        if failed:
            return 1e10, np.zeros_like(vector)
        root = lapack.dtrtri(factor, lower=True)[0]
        inverse = root.T @ root
        solved = inverse @ y
        sizes = np.einsum("ij,ij->j", y, solved).clip(1e-300)
        value = np.log(factor.diagonal()).sum() + n / 2 * np.log(sizes).mean()
        by_kernel = (inverse - n / len(sizes) * (solved / sizes) @ solved.T) / 2
        bumps *= by_kernel
        by_metric = 2 * x.T @ (bumps @ u - bumps.sum(1)[:, None] * u) + 2 * PULL * metric
        by_metric = (by_metric * metric).diagonal() if diagonal else by_metric.ravel()
        own = [slope * np.vdot(by_kernel, products), ridge * by_kernel.trace()]
        return value + PULL * np.vdot(metric, metric), np.append(own, by_metric)

    first = np.append([-2.0, -7.0], np.log(start.diagonal()) if diagonal else start.ravel())
    bounds = [(-14, 8), (-20, 3), *[(-9, 3) if diagonal else (None, None)] * (len(first) - 2)]
    best = minimize(objective, first, jac=True, bounds=bounds, options={"maxfun": STEPS}).x
    metric = np.diag(np.exp(best[2:])) if diagonal else white @ best[2:].reshape(start.shape)
    return Kernel(white * np.sqrt(np.exp(best[0]) / white.shape[1]), metric)


def _squares(a: Array, b: Array) -> Array:
    """Return the squared distances between the rows of a and those of b."""
    squares = -2 * a @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0, out=squares)
