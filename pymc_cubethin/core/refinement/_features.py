"""What refinement matches: the means, squares and quantiles that people summarise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, evenly_spaced, robust_z, squeezed, whitener
from ._priorities import MAIN_LEVELS, OTHER_LEVELS, emphases, shares

MOST_VALUES = 256  # columns; the kernel's cost grows with them, and M draws cannot match more
OUTLIER = 0.15  # of the variance
CACHED_NUMBERS = 2**18
FAR = 4.0  # in sd
ROWS_PER_WHITENED = 10  # with fewer draws per coordinate, a covariance is mostly noise
FEW_VALUES = 100  # with more, the other levels cost more time than they repay


def whitened(draws: Array) -> Array:
    """Return the points (n, k) between which distances are measured."""
    z = squeezed(robust_z(draws[:, evenly_spaced(draws.shape[1], 2 * MOST_VALUES)]), FAR)
    return z @ whitener(z) if len(z) >= ROWS_PER_WHITENED * z.shape[1] else z


@dataclass(frozen=True)
class Features:
    """Functions of a draw, each standardised and weighted, as float32 rows (F, n).

    First come the means of all columns. Then, for the leading ones, squares and quantiles.
    """

    columns: Array  # the values that vary and are finite
    centre: Array
    scale: Array
    cuts: Array  # (level, leading), standardised
    offset: Array  # (F, 1)
    factor: Array  # (F, 1)

    @classmethod
    def fitted(
        cls, given: Array, weights: Array, widths: tuple[int, int], errors: Array | None
    ) -> "Features":
        """Fit scales and quantiles to a sample whose weights (n,) sum to 1.

        `widths` counts its columns of the posterior and of quantities; any others are principal
        components. With the chain's standard `errors`, the means that it knows best count most.
        """
        columns = np.flatnonzero(np.isfinite(given).all(0) & (given != given[0]).any(0))
        p, leading = np.searchsorted(columns, np.cumsum(widths))
        values, q = given[:, columns], leading - p
        sizes = np.abs(weights) / np.abs(weights).sum()
        centre = values[0] + weights @ (values - values[0])
        scale = np.abs(values - centre).max(0)
        scale *= np.sqrt(sizes @ ((values - centre) / scale) ** 2)

        others = OTHER_LEVELS if leading <= FEW_VALUES else ()
        cuts = _cuts(((values - centre) / scale)[:, :leading], weights, MAIN_LEVELS + others)
        cuts = np.nextafter(cuts.astype(np.float32), np.float32(np.inf))  # ties stay below
        raw = cls(columns, centre, scale, cuts, np.zeros(1, np.float32), np.ones(1, np.float32))
        f = raw(given)
        offset = f @ sizes.astype(np.float32)
        variance = (f - offset[:, None]) ** 2 @ sizes.astype(np.float32)

        emphasis = np.ones(p)
        if errors is not None and p:
            emphasis = emphases(errors[columns[:p]] / scale[:p])
        counts = shares(emphasis, q, scale[leading:] ** 2, bool(others))
        # Where one draw makes much of the variance, matching the moments would bend all the rest.
        largest = (sizes * f[: len(columns)] ** 2).max(1)
        trust = np.minimum(max(OUTLIER, 30 / len(sizes)) / largest, 1) ** 2
        counts[: len(columns) + leading] *= np.append(trust, trust[:leading])
        factor = np.sqrt(counts / np.where(variance > 1e-8, variance, np.inf))
        return replace(raw, offset=offset[:, None], factor=factor.astype(np.float32)[:, None])

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            f = np.concatenate(list(self._raw(values)), dtype=np.float32)
            f -= self.offset
            f *= self.factor
        return f

    def total(self, values: Array, weights: Array) -> Array:
        """Return the weighted sum (F,) of the features, without holding them all at once."""
        step = max(CACHED_NUMBERS // max(len(self.columns), 1), 1)
        sums = -self.offset[:, 0] * weights.sum(dtype=float)
        with np.errstate(all="ignore"):
            for rows in (slice(k, k + step) for k in range(0, len(values), step)):
                own = weights[rows].astype(np.float32)
                sums = sums + np.concatenate([part.dot(own) for part in self._raw(values[rows])])
            return sums * self.factor[:, 0]

    def _raw(self, values: Array) -> Iterator[Array]:
        u = values.T[self.columns] - self.centre[:, None]
        u = np.multiply(u, 1 / self.scale[:, None], out=np.empty(u.shape, np.float32))
        v = u[: self.cuts.shape[1]]
        yield from (u, v * v)
        for cut in self.cuts:
            yield (v <= cut[:, None]).astype(np.float32)


def _cuts(x: Array, weights: Array, levels: tuple[float, ...]) -> Array:
    """Return (level, p): in each column, the first value whose weighted CDF passes the level."""
    order = np.argsort(x.T)
    cdf = weights[order].cumsum(1)
    rows = np.arange(len(order))
    return np.array([x[order[rows, (cdf >= level).argmax(1)], rows] for level in levels])
