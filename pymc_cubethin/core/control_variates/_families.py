"""The families of control variates that are built from the score, the gradient of log p.

All rest on Stein's identity. If p is smooth and vanishes at the edge of its support, then for any
smooth function g and each coordinate j,

    E[g(z) s_j + ∂g/∂z_j] = 0.

Here z (n, k) is the draw standardised, and s (n, k) the score with respect to z. Standardising
changes no span, only rounding. A family is a choice of functions g.

The paper's families are `score`, `diagonal` and `products`. Ours, `squares`, `bumps` and `pairs`,
use the preconditioned score t = s P in place of s, where the matrix P makes t as close to -z as a
linear map can. The identity then reads E[g t_j + Σ_i P_ij ∂g/∂z_i] = 0. For a Gaussian t = -z, so
with g a function of z_j alone the control variate is one too, however correlated z is. A few
columns for each coordinate then capture its variance and quantiles.

The polynomial families take g = ∂q/∂z_j for a polynomial q, and sum over j. That gives the *Stein
operator*, Δq + ∇q·s (see `_polynomials.py`).

References
----------
Chopin and Ducrocq (2021), Fast compression of MCMC output, Entropy 23, 1017, section 2.3.
Oates, Girolami and Chopin (2017), Control functionals for Monte Carlo integration, Journal of the
Royal Statistical Society B 79, 695-718.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._polynomials import stein_monomials

# The values of the argument `control_variates`, and their families.
NAMED_SETS = {
    "score": ("score",),
    "diagonal": ("score", "diagonal"),
    "full": ("score", "products"),
    "cubic": ("score", "quadratic", "cubic"),
    "quartic": ("score", "quadratic", "cubic", "quartic"),
}
PRECONDITIONED = ("squares", "bumps", "pairs")
POLYNOMIAL = ("quadratic", "powers", "cubic", "quartic")

BUMP_CENTRES = (-1.6, 0.0, 1.6)  # in sd: the median, and the ends of an 89% interval
BUMP_WIDTH = 2 / 3  # so that neighbours overlap
NUMBERS_PER_SCORE = 8  # about how many columns the usual sets have for each coordinate


@dataclass
class Terms:
    """What the families are made of, for some draws. Arrays (n, k) are stored by column."""

    z: Array
    s: Array
    preconditioner: Array  # P, (k, k)
    root: Array  # R, (k, k), with R R' = cov(z); only the polynomial families need it
    # (n, k): a factor on each g, to make it vanish at a wall. Its own derivative is then in s, and
    # R must be the identity. The preconditioned families take none.
    taper: Array | float = 1.0

    @cached_property
    def t(self) -> Array:
        """The preconditioned score, s P."""
        return (self.preconditioner.T @ self.s.T).T

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """The whitened draws u = R^-1 z, and the scores with respect to them. Both are (k, n)."""
        return np.linalg.inv(self.root) @ self.z.T, self.root.T @ self.s.T

    @cached_property
    def monomials(self) -> Iterator[tuple[int, Array]]:
        """Each degree with its control variates. Ask for each degree once, in rising order."""
        return enumerate(stein_monomials(*self.whitened, np.transpose(self.taper)), start=1)


def _score(terms: Terms, out: Array) -> None:
    """s_i, from g = 1."""
    out[:] = terms.s


def _diagonal(terms: Terms, out: Array) -> None:
    """z_i s_i + 1, from g = z_i."""
    np.multiply(terms.z, terms.s, out=out)
    out += terms.taper


def _products(terms: Terms, out: Array) -> None:
    """z_i s_j + 1{i = j}, from g = z_i. Those with i = j come first: they matter most."""
    k = terms.s.shape[1]
    z_twice = np.vstack([terms.z.T, terms.z.T]).T  # so that i = j + lag can wrap around
    for lag in range(k):
        np.multiply(z_twice[:, lag : lag + k], terms.s, out=out[:, lag * k : (lag + 1) * k])
    out[:, :k] += terms.taper


def _squares(terms: Terms, out: Array) -> None:
    """z_i t_i + P_ii, from g = z_i."""
    np.multiply(terms.z, terms.t, out=out)
    out += terms.preconditioner.diagonal()


def _bumps(terms: Terms, out: Array) -> None:
    """g (t_i - 2 P_ii u g), from g = 1 / (u² + width²), where u = z_i - centre."""
    # Single precision is twice as fast, and rounding by 1e-7 either way adds no bias to speak of.
    z = terms.z.T.astype(np.float32)
    t = terms.t.T.astype(np.float32)
    minus_twice_p = (-2 * terms.preconditioner.diagonal()[:, None]).astype(np.float32)
    u = z - np.array(BUMP_CENTRES, np.float32)[:, None, None]  # (centre, k, n)
    inverse_g = np.square(u)
    inverse_g += BUMP_WIDTH**2

    h = u  # which is built in place
    h *= minus_twice_p
    h /= inverse_g
    h += t
    h /= inverse_g
    out[:] = h.reshape(out.shape[::-1]).T


def _pairs(terms: Terms, out: Array) -> None:
    """z_i t_j + z_j t_i + P_ij + P_ji, for j < i."""
    z, t, P = terms.z, terms.t, terms.preconditioner
    for i in range(1, z.shape[1]):
        with_i = out[:, i * (i - 1) // 2 : i * (i + 1) // 2]
        np.multiply(z[:, i, None], t[:, :i], out=with_i)
        with_i += t[:, i, None] * z[:, :i]
        with_i += P[i, :i] + P[:i, i]


def _powers(terms: Terms, out: Array) -> None:
    """The Stein operator on u_i³ / 3 and u_i⁴ / 4, for when all such monomials are too many."""
    u, s = terms.whitened
    taper = np.transpose(terms.taper)
    out[:] = np.vstack([u * (2 * taper + u * s), u * u * (3 * taper + u * s)]).T


def _monomials(degree: int, terms: Terms, out: Array) -> None:
    """The Stein operator on every monomial in u of this degree."""
    out[:] = next(columns for reached, columns in terms.monomials if reached == degree).T


class Family(NamedTuple):
    """Some control variates for k coordinates."""

    size: Callable[[int], int]  # their number, given k
    write: Callable[[Terms, Array], None]  # puts them in an array (n, size)


FAMILIES = {
    "score": Family(lambda k: k, _score),
    "diagonal": Family(lambda k: k, _diagonal),
    "products": Family(lambda k: k * k, _products),
    "squares": Family(lambda k: k, _squares),
    "bumps": Family(lambda k: len(BUMP_CENTRES) * k, _bumps),
    "pairs": Family(lambda k: math.comb(k, 2), _pairs),
    "powers": Family(lambda k: 2 * k, _powers),
    "quadratic": Family(lambda k: math.comb(k + 1, 2), partial(_monomials, 2)),
    "cubic": Family(lambda k: math.comb(k + 2, 3), partial(_monomials, 3)),
    "quartic": Family(lambda k: math.comb(k + 3, 4), partial(_monomials, 4)),
}


def set_size(families: Iterable[str], k: int) -> int:
    """Return the number of control variates in these families, for k coordinates."""
    return sum(FAMILIES[name].size(k) for name in families)
