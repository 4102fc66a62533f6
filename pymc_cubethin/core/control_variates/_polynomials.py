"""Zero-variance control variates: the Stein operator applied to polynomials.

For a polynomial q of the draw u, and the score s = ∇ log p,

    L q = Δq + ∇q·s

has mean zero under p. If p is Gaussian, those up to degree m span every polynomial of that degree,
less its mean, so the estimates of its moments are exact.

References
----------
Mira, Solgi and Imparato (2013), Zero variance Markov chain Monte Carlo for Bayesian estimators,
Statistics and Computing 23, 653-662.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement, count
from typing import NamedTuple

import numpy as np

from .._arrays import Array

ROTATION_STEPS = 30  # the rotation settles in about ten
RELATIVE_JITTER = 1e-10  # on each variance, so that collinear draws have a Cholesky factor
ABSOLUTE_JITTER = 1e-20  # and so that a constant coordinate has one


def stein_monomials(u: Array, s: Array, taper: Array | float = 1.0) -> Iterator[Array]:
    """Yield L q, (monomial, n), for the monomials q of degree 1, then 2, and so on.

    The draws u and scores s are (k, n). Each degree follows from the last by the product rule,
    L(u_i q) = u_i L q + q s_i + 2 ∂q/∂u_i. A `taper` (k, n) multiplies that last term.
    """
    lower_monomials = np.ones((1, u.shape[1]))
    monomials = u
    images = s
    for degree in count(2):
        yield images
        i, parent, grandparent, power = _factorisations(len(u), degree)
        q = monomials[parent]
        images = u[i] * images[parent] + q * s[i]
        has_factor = np.flatnonzero(power)
        derivatives = power[has_factor, None] * lower_monomials[grandparent[has_factor]]
        if np.ndim(taper):
            derivatives *= np.asarray(taper)[i[has_factor]]
        images[has_factor] += 2 * derivatives
        lower_monomials = monomials
        monomials = q * u[i]


class _Factorisations(NamedTuple):
    """Each monomial of one degree as u_i q, for its last factor u_i. Fields are (monomial,)."""

    i: Array
    parent: Array  # the place of q among the monomials of its degree
    grandparent: Array  # that of q without its own last factor; which is q / u_i, if u_i is in q
    power: Array  # of u_i in q


@cache
def _factorisations(k: int, degree: int) -> _Factorisations:
    def places(n_factors: int) -> dict[tuple[int, ...], int]:
        monomials = combinations_with_replacement(range(k), n_factors)
        return {factors: place for place, factors in enumerate(monomials)}

    parents = places(degree - 1)
    grandparents = places(degree - 2)
    rows = []
    for *others, i in places(degree):
        q = tuple(others)
        rows.append((i, parents[q], grandparents[q[:-1]], q.count(i)))
    return _Factorisations(*np.array(rows).T)


def skewed_root(z: Array, s: Array) -> Array:
    """Return R (k, k) with R R' = cov(z), such that u = R^-1 z is skewed along its own axes.

    Any root gives the same span of polynomials. But with this one the pure powers u_i³ and u_i⁴ do
    most of their work, which matters when all the monomials are too many.

    The whitened draws are rotated to maximise Σ_i E[e_i u_i²], where e = u + (score of u). That is
    zero for a Gaussian, so these third moments have little noise. Each step is the orthogonal
    Procrustes solution for the present squares. The draws z and scores s are (n, k).
    """
    covariance = np.atleast_2d(np.cov(z.T))
    jitter = np.diag(RELATIVE_JITTER * covariance.diagonal() + ABSOLUTE_JITTER)
    root = np.linalg.cholesky(covariance + jitter)
    u = (z - z.mean(axis=0)) @ np.linalg.inv(root).T
    non_gaussian = u + (s - s.mean(axis=0)) @ root
    if not np.isfinite(non_gaussian).all():
        return root

    rotation = np.eye(len(root))
    for _ in range(ROTATION_STEPS):
        left, _, right = np.linalg.svd(non_gaussian.T @ (u @ rotation) ** 2)
        rotation = left @ right
    return root @ rotation
