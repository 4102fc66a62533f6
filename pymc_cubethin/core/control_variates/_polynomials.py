"""The Stein operator L p = Δp + ∇p·s on monomials, which gives zero-variance control variates."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement, count

import numpy as np

from .._arrays import Array

TURNS = 30  # they settle in about ten


def skewed_root(z: Array, s: Array) -> Array:
    """Return R with R R' = cov(z), turned so that z R'^-1 is skewed along its axes if at all.

    Any root gives the same polynomials. With this one, the pure powers do most of their work.
    """
    covariance = np.atleast_2d(np.cov(z.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-20))
    u, turn = (z - z.mean(0)) @ np.linalg.inv(root).T, np.eye(len(root))
    # It is zero for a Gaussian, so its third moments with u have little noise.
    excess = u + (s - s.mean(0)) @ root
    for _ in range(TURNS * bool(np.isfinite(excess).all())):
        left, _, right = np.linalg.svd(excess.T @ (u @ turn) ** 2)
        turn = left @ right
    return root @ turn


def stein_monomials(u: Array, s: Array) -> Iterator[Array]:
    """Yield L p (monomial, n) for each degree from 1, given draws and scores, both (k, n).

    Each degree follows from the last: L(u_i q) = u_i L q + q s_i + 2 dq/du_i.
    """
    before, monomials, images = np.ones((1, u.shape[1])), u, s
    for degree in count(2):
        yield images
        last, parent, grandparent, power = _lineage(len(u), degree)
        q, repeated = monomials[parent], np.flatnonzero(power)
        images = u[last] * images[parent] + q * s[last]
        images[repeated] += 2 * power[repeated, None] * before[grandparent[repeated]]
        before, monomials = monomials, q * u[last]


@cache
def _lineage(k: int, degree: int) -> Array:
    """For each u_i q: i, the places of q and of q less its last factor, and u_i's power in q."""
    older, old = (
        {factors: j for j, factors in enumerate(combinations_with_replacement(range(k), n))}
        for n in (degree - 2, degree - 1)
    )
    monomials = combinations_with_replacement(range(k), degree)
    return np.array([(m[-1], old[m[:-1]], older[m[:-2]], m[:-1].count(m[-1])) for m in monomials]).T


def tail_index(z: Array) -> float:
    """Return the least of Hill's estimates for the columns of z, from the outermost hundredth."""
    outer = np.sort(np.abs(z), axis=0)[-max(len(z) // 100, 2) - 1 :]
    indices = (len(outer) - 1) / np.log(outer[1:] / outer[0]).sum(0)
    return float(np.fmin.reduce(indices, initial=np.inf))
