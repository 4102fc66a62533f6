"""A kernel for many inputs that all matter a little: automatic relevance determination (ARD).

The outputs are linear in the terms φ: each input, and its square. Term k has a prior variance a_k,
which all the outputs share, so together they tell which inputs matter. With the runs' covariance
C = Φ diag(a) Φ' + I, and each output's own scale s = y' C^-1 y / n, MacKay's update toward the
greatest marginal likelihood is

    a_k <- a_k mean over outputs of (φ_k' C^-1 y)² / s, divided by φ_k' C^-1 φ_k.

A stationary part, whose lengths follow the same relevances, then allows for interactions.

References
----------
MacKay (1992), Bayesian interpolation, Neural Computation 4, 415-447.
Tipping (2001), Sparse Bayesian learning and the relevance vector machine, Journal of Machine
Learning Research 1, 211-244.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._process import INTERCEPT_VARIANCE, TINY, squared_distances, squared_exponential

UPDATES = 5  # more would keep the few terms that fit by chance, and drop the many weak ones
FIRST_VARIANCES = (10.0, 1.0)  # of all linear terms and of all squares, beside the noise's 1
GREATEST_VARIANCE = 1e8  # an exact fit would make C singular
LENGTH = 2.0  # of the stationary part, in units of the relevant inputs' typical radius


@dataclass(frozen=True)
class RelevanceKernel:
    """Calling it on inputs (m, d) and (n, d) gives K (m, n)."""

    variances: Array  # (2 d,): of the terms, summing to 1

    @classmethod
    def learnt(cls, z: Array, y: Array) -> "RelevanceKernel":
        """Learn it from standardised outputs y (n, p) at standardised inputs z (n, d)."""
        n, d = z.shape
        terms = _terms(z)
        variances = np.repeat(FIRST_VARIANCES, d) / d
        for _ in range(UPDATES):
            covariance = (terms * variances) @ terms.T + INTERCEPT_VARIANCE + np.eye(n)
            precision = np.linalg.inv(covariance)
            solved = precision @ y
            scales = (y * solved).sum(axis=0) / n + TINY
            observed = ((terms.T @ solved) ** 2 / scales).mean(axis=1)
            expected = (terms * (precision @ terms)).sum(axis=0) + TINY
            variances = (variances * observed / expected).clip(TINY, GREATEST_VARIANCE)
        return cls(variances / variances.sum())

    def __call__(self, a: Array, b: Array) -> Array:
        linear = _terms(a) @ (_terms(b) * self.variances).T
        metric = np.sqrt(self.variances.reshape(2, -1).sum(axis=0)) / LENGTH
        stationary = squared_exponential(squared_distances(a * metric, b * metric))
        return INTERCEPT_VARIANCE + linear + stationary


def _terms(z: Array) -> Array:
    """Return (n, 2 d): the first two Hermite polynomials, which have variance 1 for a normal z."""
    return np.hstack([z, (z * z - 1) / np.sqrt(2)])
