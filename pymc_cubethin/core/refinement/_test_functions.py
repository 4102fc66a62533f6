"""The test functions that refinement matches: the means, squares and quantiles that people read.

Refinement makes the kept draws' mean of each function close to the weighted chain's. For a
standardised value u the functions are u, u², and 1{u ≤ q} at up to nine quantiles q. Each is scaled
to unit variance, and then by the root of its priority (see `_priorities.py`), so that the plain sum
of their squared errors is what refinement should lower.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, batch_slices, usable_columns
from ._priorities import MAIN_LEVELS, OTHER_LEVELS, emphases, priorities

MOST_MATCHED = 256  # values; the cost grows with them, and M draws cannot match more
FEW_VALUES = 100  # with more, the OTHER_LEVELS cost time and gain nothing
OUTLIER = 0.15  # a draw that makes more of the variance than this is one
CHANCE_SQUARE = 30  # in variances; in a small sample, a draw 5.5 sd out is no outlier yet
CONSTANT = 1e-8  # a function with less variance is constant but for rounding in float32
CACHED_NUMBERS = 2**17  # so that a batch of values stays in cache


class Widths(NamedTuple):
    """How many of the leading columns are of each sort. Any others are principal components."""

    posterior: int
    quantities: int


@dataclass(frozen=True)
class TestFunctions:
    """Calling it on values (n, p) gives the F functions, as float32 rows (F, n).

    First come the means of all columns. Then, for the k columns that are not principal components,
    come the squares, and the indicators of each level in turn.
    """

    columns: Array  # the values that vary and are finite
    centre: Array
    scale: Array
    cuts: Array  # (level, k): the standardised quantiles
    offset: Array  # (F, 1): roughly each function's mean
    factor: Array  # (F, 1): sqrt(priority / variance)

    @classmethod
    def fitted(
        cls, sample: Array, weights: Array, widths: Widths, errors: Array | None
    ) -> "TestFunctions":
        """Fit scales and quantiles to a sample (n, p) whose weights (n,) sum to 1.

        If the chain's standard `errors` are given, the means that it knows best count most.
        """
        columns = np.flatnonzero(usable_columns(sample))
        n_posterior, k = np.searchsorted(columns, np.cumsum(widths))
        values = sample[:, columns]
        shares = np.abs(weights) / np.abs(weights).sum()
        centre = values[0] + weights @ (values - values[0])
        largest = np.abs(values - centre).max(axis=0)  # dividing by it keeps the squares finite
        scale = largest * np.sqrt(shares @ ((values - centre) / largest) ** 2)

        levels = MAIN_LEVELS + OTHER_LEVELS if k <= FEW_VALUES else MAIN_LEVELS
        cuts = _first_past_levels(((values - centre) / scale)[:, :k], weights, levels)
        cuts = np.nextafter(cuts.astype(np.float32), np.float32(np.inf))  # so that ties stay below
        unscaled = cls(
            columns, centre, scale, cuts, np.zeros(1, np.float32), np.ones(1, np.float32)
        )
        f = unscaled(sample)
        offset = f @ shares.astype(np.float32)
        variance = (f - offset[:, None]) ** 2 @ shares.astype(np.float32)

        emphasis = np.ones(n_posterior)
        if errors is not None and n_posterior:
            emphasis = emphases(errors[columns[:n_posterior]] / scale[:n_posterior])
        priority = priorities(emphasis, k - n_posterior, scale[k:] ** 2, levels)
        discount = _outlier_discount(f[: len(columns)], shares)
        priority[: len(columns) + k] *= np.append(discount, discount[:k])
        factor = np.sqrt(priority / np.where(variance > CONSTANT, variance, np.inf))
        return replace(unscaled, offset=offset[:, None], factor=factor.astype(np.float32)[:, None])

    @property
    def counts(self) -> tuple[int, int, int]:
        """The number of means, of squares, and of indicators."""
        return len(self.columns), self.cuts.shape[1], self.cuts.size

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            f = np.concatenate(list(self._unscaled(values)), dtype=np.float32)
            f -= self.offset
            f *= self.factor
        return f

    def weighted_sum(self, values: Array, weights: Array) -> Array:
        """Return self(values) @ weights, (F,), without holding all the functions at once."""
        sums = -self.offset[:, 0] * weights.sum(dtype=float)
        with np.errstate(all="ignore"):
            for rows in batch_slices(len(values), CACHED_NUMBERS // max(len(self.columns), 1)):
                w = weights[rows].astype(np.float32)
                sums = sums + np.concatenate([f.dot(w) for f in self._unscaled(values[rows])])
            return sums * self.factor[:, 0]

    def _unscaled(self, values: Array) -> Iterator[Array]:
        """Yield u, then u², then the indicators of all levels: each (column, n)."""
        centred = values.T[self.columns] - self.centre[:, None]
        u = np.multiply(centred, 1 / self.scale[:, None], out=np.empty(centred.shape, np.float32))
        yield u
        u = u[: self.cuts.shape[1]]
        yield u * u
        indicators = u <= self.cuts[..., None]
        yield indicators.reshape(self.cuts.size, len(values)).astype(np.float32)


def _first_past_levels(x: Array, weights: Array, levels: tuple[float, ...]) -> Array:
    """Return (level, k): in each column of x (n, k), the first value whose CDF reaches a level."""
    order = np.argsort(x.T)
    cdf = weights[order].cumsum(axis=1)
    columns = np.arange(len(order))
    rows = [order[columns, (cdf >= level).argmax(axis=1)] for level in levels]
    return x[np.array(rows), columns]


def _outlier_discount(u: Array, shares: Array) -> Array:
    """Return a factor (p,) on the priority of the mean and square of standardised values (p, n).

    Where one draw makes much of the variance, matching those moments would bend all the rest.
    """
    largest_part = (shares * u**2).max(axis=1)
    allowed = max(OUTLIER, CHANCE_SQUARE / len(shares))
    return np.minimum(allowed / largest_part, 1) ** 2
