"""Control variates: functions of a draw whose posterior mean is zero.

Those made from the score s rest on Stein's identity, E[g(z) s_j + dg/dz_j] = 0, which
holds for a smooth density that vanishes at the edge of its support. Here z is the draw
standardised, and s the score with respect to z; this changes no span, only rounding.

`score`, `diagonal` and `products` are the paper's sets. The others use t = s P, where P
makes t as close to -z as a linear map can. In a Gaussian, g(z_i) t_i + g'(z_i) P_ii is
then a function of z_i alone, however correlated z is, so a few columns per coordinate
capture its variance and quantiles. Each half of the draws uses the P fitted to the other:
a P fitted to the same draws would bias the control variates by about d / N.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._arrays import Array, location_scale
from .._chains import Chunk
from .._passes import runs
from ._polynomials import skewed_root, stein_monomials, tail_index

SETS = {
    "score": ("score",),
    "diagonal": ("score", "diagonal"),
    "full": ("score", "products"),
    "cubic": ("score", "quadratic", "cubic"),
    "quartic": ("score", "quadratic", "cubic", "quartic"),
}
DEGREES = {"quadratic": 2, "cubic": 3, "quartic": 4}  # of monomials in the whitened draws
LADDER = ("score", "squares", "diagonal", "bumps", "pairs")  # what "auto" tries, in this order
# If the result's weights are unequal, and so can carry more precision.
LONG_LADDER = (*LADDER[:-1], "quadratic", "powers", "cubic", "quartic")
MIXED = ("squares", "bumps", "pairs")  # the families that are made from t
BUMPS = (-1.6, 0.0, 1.6)  # centres, in sd: the middle and both shoulders
PER_SCORE = 8  # numbers that a pass holds for each score, in the usual sets
BUMP_WIDTH = 2 / 3  # so that neighbours overlap


@dataclass(frozen=True)
class Basis:
    """A recipe for the control variates of any chunk: the ready, then each family."""

    ready: Array  # columns of Chunk.ready
    coordinates: Array  # columns of Chunk.scores
    families: Sequence[str]
    centre: Array  # (d,): of every column of Chunk.draws
    scale: Array
    metrics: tuple[Array, Array] = (np.empty(0), np.empty(0))  # P, for each half
    root: Array | None = None  # of the covariance of z, for the monomials
    tail_index: float = np.inf  # the least among the coordinates, if there are monomials

    @classmethod
    def fitted(
        cls, pilot: Chunk, ready: Array, coordinates: Array, families: Sequence[str]
    ) -> "Basis":
        """Return the basis with its scales and metric estimated from a pilot sample."""
        centre, scale = location_scale(pilot.draws)
        basis = cls(ready, coordinates, families, centre, np.where(np.isinf(scale), 1, scale))
        if set(families) & set(DEGREES):
            z = np.nan_to_num(basis.standardised(pilot, coordinates), posinf=0, neginf=0)
            s = pilot.scores[:, coordinates] * basis.scale[coordinates]
            with np.errstate(all="ignore"):
                basis = replace(basis, root=skewed_root(z, s), tail_index=tail_index(z))
        if "squares" not in families:
            return basis

        def metric(rows: Array) -> Array:
            enough = np.count_nonzero(rows) > 4 * len(coordinates)  # burn-in may empty a half
            terms = _Terms(basis, pilot[rows] if enough else pilot, 0)
            s = terms.s - terms.s.mean(0)
            square, cross = np.nan_to_num([s.T @ s, -s.T @ terms.z], posinf=0, neginf=0)
            return np.linalg.lstsq(square, cross, rcond=None)[0]

        with np.errstate(all="ignore"):  # what is not finite is for the test of means to find
            return replace(basis, metrics=(metric(pilot.second_half), metric(~pilot.second_half)))

    @cached_property
    def ends(self) -> Array:
        """The number of columns after the ready, and after each family."""
        k = len(self.coordinates)
        return np.cumsum([len(self.ready), *(family_size(name, k) for name in self.families)])

    def through(self, columns: Array) -> "Basis":
        """Return the basis without the families that come after all these columns."""
        needed = np.searchsorted(self.ends, columns.max(initial=-1), side="right")
        return replace(self, families=self.families[:needed])

    def owners(self, ready: Sequence[str], scored: Sequence[str]) -> tuple[Array, Array]:
        """Return each column's variable, and whether it involves t. Not for pairs or monomials."""
        own, sizes = [scored[j] for j in self.coordinates], np.diff(self.ends, prepend=0)
        names = [ready[j] for j in self.ready] + own * (sizes[1:].sum() // max(len(own), 1))
        mixed = np.repeat([False, *(name in MIXED for name in self.families)], sizes)
        return np.array(names, dtype=str), mixed

    def standardised(self, chunk: Chunk, columns: Array) -> Array:
        """Return these columns of the draws as z, stored by column."""
        z = _by_column(chunk.draws, columns)
        z -= self.centre[columns]
        z *= 1 / self.scale[columns]
        return z

    def __call__(self, chunk: Chunk) -> Array:
        """Return the control variates (n, J)."""
        ends = self.ends
        h = np.empty((len(chunk.draws), ends[-1]), order="F")
        h[:, : ends[0]] = chunk.ready[:, self.ready]
        for half, rows in runs(chunk.second_half) if self.families else ():
            terms = _Terms(self, chunk[rows], half)
            for name, start, stop in zip(self.families, ends, ends[1:], strict=False):
                _FAMILIES[name](terms, h[rows, start:stop])
        return h


def family_size(name: str, k: int) -> int:
    """Return the number of columns in a family, for k coordinates."""
    if name in DEGREES:
        return math.comb(k + DEGREES[name] - 1, DEGREES[name])
    per_coordinate = {"products": k, "bumps": len(BUMPS), "powers": 2}.get(name, 1)
    return k * (k - 1) // 2 if name == "pairs" else k * per_coordinate


def _by_column(x: Array, columns: Array) -> Array:
    whole = len(columns) == x.shape[1]
    return np.array(x if whole else x[:, columns], order="F", copy=whole or None)


class _Terms:
    """z, s and t for one chunk, stored by column: NumPy is slow along short rows."""

    def __init__(self, basis: Basis, chunk: Chunk, half: int) -> None:
        self.z = basis.standardised(chunk, basis.coordinates)
        self.s = _by_column(chunk.scores, basis.coordinates)
        self.s *= basis.scale[basis.coordinates]
        self.metric, self.root = basis.metrics[half], basis.root

    @cached_property
    def t(self) -> Array:
        return (self.metric.T @ self.s.T).T

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        assert self.root is not None
        return np.linalg.inv(self.root) @ self.z.T, self.root.T @ self.s.T

    @cached_property
    def monomials(self) -> Iterator[tuple[int, Array]]:
        return enumerate(stein_monomials(*self.whitened), start=1)


def _powers(x: _Terms, out: Array) -> None:
    """The Stein operator on u_i^3 and u_i^4, for when all such monomials are too many."""
    u, s = x.whitened
    out[:] = np.vstack([u * (2 + u * s), u * u * (3 + u * s)]).T


def _monomials(degree: int, x: _Terms, out: Array) -> None:
    out[:] = next(images for reached, images in x.monomials if reached == degree).T


def _score(x: _Terms, out: Array) -> None:
    out[:] = x.s


def _diagonal(x: _Terms, out: Array) -> None:
    np.multiply(x.z, x.s, out=out)
    out += 1


def _products(x: _Terms, out: Array) -> None:
    """1{i = j} + z_i s_j, with i = j first because those matter most to the landing."""
    k, twice = x.s.shape[1], np.vstack([x.z.T, x.z.T]).T
    for lag in range(k):
        np.multiply(twice[:, lag : lag + k], x.s, out=out[:, lag * k : (lag + 1) * k])
    out[:, :k] += 1


def _squares(x: _Terms, out: Array) -> None:
    np.multiply(x.z, x.t, out=out)
    out += x.metric.diagonal()


def _bumps(x: _Terms, out: Array) -> None:
    """g t + g' P for g = 1 / (u^2 + width^2), where u = z - centre."""
    # Single precision is twice as fast, and its rounding has mean zero too.
    z, t, slope = (a.astype("f") for a in (x.z, x.t, -2 * x.metric.diagonal()))
    k, u, g = len(slope), np.empty_like(z), np.empty_like(z)
    for j, centre in enumerate(BUMPS):
        np.square(np.subtract(z, centre, out=u), out=g)
        g += BUMP_WIDTH**2
        np.reciprocal(g, out=g)
        u *= g
        u *= slope
        u += t
        out[:, j * k : (j + 1) * k] = np.multiply(u, g, out=u)


def _pairs(x: _Terms, out: Array) -> None:
    """z_i t_j + z_j t_i + P_ij + P_ji, for j < i."""
    for i in range(1, x.s.shape[1]):
        part = out[:, i * (i - 1) // 2 : i * (i + 1) // 2]
        np.multiply(x.z[:, i, None], x.t[:, :i], out=part)
        part += x.t[:, i, None] * x.z[:, :i]
        part += x.metric[i, :i] + x.metric[:i, i]


_FAMILIES: dict[str, Callable[[_Terms, Array], None]] = {
    "score": _score,
    "diagonal": _diagonal,
    "products": _products,
    "squares": _squares,
    "bumps": _bumps,
    "pairs": _pairs,
    "powers": _powers,
    **{name: partial(_monomials, degree) for name, degree in DEGREES.items()},
}
