"""The target of refinement: the mean of each test function under the weighted chain.

We fit the test functions (see `_test_functions.py`) to some of the draws. One pass then sums them
under the weights of all draws, and picks up the values of the units in the pool.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, as_index, evenly_spaced, zero_if_not_finite
from .._chains import GIVEN_MEANS
from ..cube._signed import Pool
from ..weights._weighted_chains import WeightedChains
from ._quantities import Compression
from ._test_functions import TestFunctions, Widths

FITTED_ROWS = 8000  # they fix only scales and cuts


@dataclass(frozen=True)
class TargetMoments:
    """The means that the kept draws should have, and the functions' values in the pool."""

    functions: TestFunctions
    finite: Array  # marks the F functions whose mean is finite; a value may be NaN at some draws
    means: Array  # (F,)
    pool_values: Array  # (unit, p)
    has_quantities: bool

    @classmethod
    def of(
        cls, weighted: WeightedChains, errors: Array, pool: Pool, rng: np.random.Generator
    ) -> "TargetMoments":
        """Find the target. `errors` are the standard errors of the means of the chains' values."""
        chains = weighted.chains
        passes = chains.passes
        compression = Compression.fitted(passes, chains.quantities, weighted.burn_in.after, rng)
        widths = Widths(len(chains.matched), len(compression.whole))

        rows, values = _fitting_sample(weighted)
        sample = values[:, chains.matched]
        if widths.quantities:
            quantities = passes.take(passes.lazy(compression, chains.quantities), rows)
            sample = np.hstack([sample, quantities])
        has_given_means = GIVEN_MEANS in chains.metadata.precomputed_kinds
        weights = weighted.weights[rows]
        if chains.sample_weights:  # the rows were resampled by those
            weights = weights / chains.sample_weights.values[rows]
        functions = TestFunctions.fitted(
            sample,
            _as_distribution(weights),
            widths,
            errors[chains.matched] if has_given_means else None,
        )

        parts = list(
            passes.map(
                partial(_chunk_sums, functions, chains.matched, compression),
                chains.values,
                chains.quantities,
                passes.split(weighted.weights),
                passes.local_rows(pool.rows),
            )
        )
        with np.errstate(invalid="ignore"):
            means = np.sum([part.sums for part in parts], axis=0)
        finite = np.isfinite(means)
        pool_values = np.vstack([part.pool_values for part in parts])
        return cls(functions, finite, means[finite], pool_values, widths.quantities > 0)

    def at(self, units: Array) -> Array:
        """Return the test functions (F, n) at these units of the pool."""
        f = self.functions(self.pool_values[units])[self.finite]
        return zero_if_not_finite(f)

    def by_kind(self, factors: Sequence[float]) -> Array:
        """Spread three numbers, for means, squares and quantiles, over the functions (F,)."""
        return np.repeat(factors, self.functions.counts)[self.finite]


def _fitting_sample(weighted: WeightedChains) -> tuple[Array, Array]:
    """Return some rows (n,) after burn-in, and the chains' values (n, p) there.

    Those that were read for R-hat serve, unless the chains have few draws in common.
    """
    rows = weighted.weighting.monitored.ravel()
    values = weighted.weighting.monitored_values
    after_burn_in = weighted.burn_in.after
    if 2 * len(rows) < min(int(np.count_nonzero(after_burn_in)), FITTED_ROWS):
        rows = weighted.chains.representative_rows(after_burn_in, FITTED_ROWS)
        values = weighted.chains.passes.take(weighted.chains.values, rows)
    chosen = evenly_spaced(len(rows), FITTED_ROWS)
    return rows[chosen], values[chosen]


def _as_distribution(weights: Array) -> Array:
    """Scale the weights (n,) of some draws to sum to 1. If they cancel, their sizes will do."""
    if weights.sum() <= 0:
        weights = np.abs(weights) if weights.any() else np.ones(len(weights))
    return weights / weights.sum()


class _ChunkSums(NamedTuple):
    sums: Array  # (F,): of the test functions, under the weights
    pool_values: Array  # (unit, p)


def _chunk_sums(
    functions: TestFunctions,
    matched: Array,
    compression: Compression,
    values: Array,
    quantities: Array,
    weights: Array,
    rows_in_pool: Array,
) -> _ChunkSums:
    if not np.array_equal(matched, np.arange(values.shape[1])):
        values = values.take(matched, axis=1)
    if quantities.size:
        values = np.hstack([values, compression(quantities)])
    rows = as_index(weights != 0)
    return _ChunkSums(functions.weighted_sum(values[rows], weights[rows]), values[rows_in_pool])
