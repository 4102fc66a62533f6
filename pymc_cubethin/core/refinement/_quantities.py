"""The caller's quantities as a bounded number of columns.

M draws can match about M means at best. Among thousands of columns, the leading principal
components are the ones whose errors would add up to the most. We find them by a randomised SVD of a
pilot.

References
----------
Halko, Martinsson and Tropp (2011), Finding structure with randomness, SIAM Review 53, 217-288.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, evenly_spaced, evenly_spaced_among
from .._passes import Chunked, Passes

MOST_WHOLE = 64  # columns whose squares and quantiles are matched too
COMPONENTS = 128  # a little more than the usual M can match
SKETCH = 2 * COMPONENTS  # random directions; with twice as many, the leading ones are accurate
PILOT_NUMBERS = 2**24  # 128 MB
MOST_PILOT_ROWS = 4000  # more would hardly turn the components
CONSTANT = 1e-12  # a column whose sd is this share of its mean varies only by rounding
NEGLIGIBLE = 1e-6  # of the largest singular value; such a component is rounding


@dataclass(frozen=True)
class Compression:
    """Maps quantities (n, q) to some of those columns, then principal components if q is large."""

    whole: Array  # the columns that are kept as they are
    centre: Array  # (q,)
    axes: Array  # (q, k): from the centred columns to components whose variances sum to 1 at most

    @classmethod
    def fitted(
        cls, passes: Passes, quantities: Chunked, after_burn_in: Array, rng: np.random.Generator
    ) -> "Compression":
        """Fit the components to some of the rows that the mask (N,) marks."""
        q = passes.take(quantities, np.array([0])).shape[1]
        if q <= MOST_WHOLE:
            return cls(np.arange(q), np.zeros(q), np.empty((q, 0)))

        n_rows = int(np.clip(PILOT_NUMBERS // q, SKETCH, MOST_PILOT_ROWS))
        z = passes.take(quantities, evenly_spaced_among(after_burn_in, n_rows))
        centre = z.mean(axis=0)
        z -= centre
        sd = z.std(axis=0)
        sd[sd <= CONSTANT * np.abs(centre)] = np.inf
        z /= sd

        sketch = z @ (z.T @ rng.normal(size=(len(z), SKETCH)))
        span, _ = np.linalg.qr(sketch)
        _, singular_values, axes = np.linalg.svd(span.T @ z, full_matrices=False)
        axes = axes[singular_values > NEGLIGIBLE * singular_values[0]][:COMPONENTS]
        return cls(evenly_spaced(q, MOST_WHOLE), centre, (axes / sd).T / np.sqrt(q))

    def __call__(self, quantities: Array) -> Array:
        with np.errstate(all="ignore"):  # burn-in may hold anything
            components = (quantities - self.centre) @ self.axes
        return np.hstack([quantities[:, self.whole], components])
