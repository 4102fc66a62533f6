"""What the sample aims at: features of the draws, and their means under the weighted chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly_spaced
from .._chains import GIVEN
from .._passes import evenly_spaced_among, where
from ..cube._signed import Pool
from ..weights._weighted_chains import WeightedChains
from ._features import Features
from ._quantities import Compression

FITTED_ROWS = 8000  # they fix only scales and cuts


@dataclass(frozen=True)
class Aim:
    features: Features
    values: Array  # (unit, p): at each unit of the pool
    finite: Array  # (F,): a value may be NaN at draws that the fit did not see
    target: Array  # of the finite features
    crowded: bool  # whether there are quantities beside the posterior's own values

    @classmethod
    def fitted(
        cls, weighted: WeightedChains, errors: Array, pool: Pool, rng: np.random.Generator
    ) -> "Aim":
        """Fit the features to the rows that the error bars looked at, then make one pass.

        `errors` are the standard errors of the chains' values.
        """
        chains, passes = weighted.chains, weighted.chains.passes
        compression = Compression.fitted(passes, chains.quantities, weighted.live, rng)
        rows, values = np.flatnonzero(weighted.sums.watched), weighted.sums.values
        if 2 * len(rows) < min(int(np.count_nonzero(weighted.live)), FITTED_ROWS):  # ragged chains
            rows = evenly_spaced_among(weighted.live, FITTED_ROWS)
            values = passes.take(chains.values, rows)
        fit = evenly_spaced(len(rows), FITTED_ROWS)
        sample, crowded = values[fit][:, chains.matched], bool(len(compression.whole))
        if crowded:
            further = passes.take(passes.lazy(compression, chains.quantities), rows[fit])
            sample = np.hstack([sample, further])

        mass = weighted.weights[rows[fit]]
        mass = mass if mass.sum() > 0 else np.abs(mass) + (not mass.any())
        known = errors[chains.matched] if GIVEN in chains.legend.kinds else None
        widths = len(chains.matched), len(compression.whole)
        features = Features.fitted(sample, mass / mass.sum(), widths, known)

        task = partial(_total, features, chains.matched, compression)
        marks = passes.split(weighted.weights), passes.within(pool.rows)
        totals, pooled = zip(
            *passes.map(task, chains.values, chains.quantities, *marks), strict=True
        )
        with np.errstate(invalid="ignore"):
            target = np.sum(totals, 0)
        finite = np.isfinite(target)
        return cls(features, np.vstack(pooled), finite, target[finite], crowded)

    def by_kind(self, factors: Sequence[float]) -> Array:
        """Spread three numbers, for means, squares and levels, over the features."""
        counts = len(self.features.columns), self.features.cuts.shape[1], self.features.cuts.size
        return np.repeat(factors, counts)[self.finite]

    def at(self, units: Array) -> Array:
        """Return the features (F, n) of these units of the pool."""
        f = self.features(self.values[units])[self.finite]
        return np.nan_to_num(f, copy=False, posinf=0, neginf=0)


def _total(
    features: Features,
    columns: Array,
    compression: Compression,
    values: Array,
    quantities: Array,
    weights: Array,
    pooled: Array,
) -> tuple[Array, Array]:
    """Return the weighted sum of a chunk's features, and the values at its rows in the pool."""
    if not np.array_equal(columns, np.arange(values.shape[1])):
        values = values.take(columns, 1)
    if quantities.size:
        values = np.hstack([values, compression(quantities)])
    rows = where(weights != 0)
    return features.total(values[rows], weights[rows]), values[pooled]
