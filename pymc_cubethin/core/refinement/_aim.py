"""What the sample aims at: features of the draws, and their means under the weighted chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import GIVEN
from .._passes import where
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

    @classmethod
    def fitted(
        cls, weighted: WeightedChains, errors: Array, pool: Pool, rng: np.random.Generator
    ) -> "Aim":
        """`errors` are the standard errors of the chains' values."""
        chains, passes = weighted.chains, weighted.chains.passes
        compression = Compression.fitted(passes, chains.quantities, weighted.live, rng)
        task = partial(_matched, chains.matched, compression)
        matched = passes.later(task, chains.values, chains.quantities)
        values, fit = passes.take(matched, pool.rows), evenly(len(pool.rows), FITTED_ROWS)

        sample = pool.mass[fit] if pool.mass[fit].sum() > 0 else np.abs(pool.mass[fit])
        known = errors[chains.matched] if GIVEN in chains.legend.kinds else None
        widths = len(chains.matched), len(compression.whole)
        features = Features.fitted(values[fit], sample / sample.sum(), widths, known)
        parts = passes.run(partial(_total, features), matched, passes.split(weighted.weights))
        with np.errstate(invalid="ignore"):
            target = sum(parts, np.zeros(len(features.factor)))
        return cls(features, values, finite := np.isfinite(target), target[finite])

    def by_kind(self, factors: Sequence[float]) -> Array:
        """Spread three numbers, for means, squares and levels, over the features."""
        cuts = self.features.cuts
        return np.repeat(factors, [len(self.features.columns), cuts.shape[1], cuts.size])[
            self.finite
        ]

    def at(self, units: Array) -> Array:
        """Return the features (F, n) of these units of the pool."""
        f = self.features(self.values[units])[self.finite]
        return np.nan_to_num(f, copy=False, posinf=0, neginf=0)


def _matched(columns: Array, compression: Compression, values: Array, quantities: Array) -> Array:
    return np.hstack([values[:, columns], compression(quantities)])


def _total(features: Features, values: Array, weights: Array) -> Array:
    rows = where(weights != 0)
    with np.errstate(invalid="ignore"):
        return features(values[rows]) @ weights[rows].astype(np.float32)
