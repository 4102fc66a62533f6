"""The caller's quantities as a bounded number of columns.

M draws can match about M means at best. Among thousands of columns, the leading principal
components are the ones whose errors would add up to the most.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, evenly_spaced
from .._passes import Chunked, Passes, evenly_spaced_among

MOST_WHOLE = 64  # columns whose squares and quantiles are matched too
COMPONENTS = 128
PILOT_NUMBERS, FEWEST_PILOT, MOST_PILOT = 2**24, 2 * COMPONENTS, 4000


@dataclass(frozen=True)
class Compression:
    """Maps rows (n, q) to [some columns as they are, principal components if there are more]."""

    whole: Array
    centre: Array
    axes: Array  # (q, k), from the centred columns

    @classmethod
    def fitted(
        cls, passes: Passes, table: Chunked, live: Array, rng: np.random.Generator
    ) -> "Compression":
        q = passes.take(table, np.array([0])).shape[1]
        if q <= MOST_WHOLE:
            return cls(np.arange(q), np.zeros(q), np.empty((q, 0)))
        most = int(np.clip(PILOT_NUMBERS // q, FEWEST_PILOT, MOST_PILOT))
        z = passes.take(table, evenly_spaced_among(live, most))
        z -= (centre := z.mean(0))
        sd = z.std(0)
        sd[sd <= 1e-12 * np.abs(centre)] = np.inf
        z /= sd
        # The range finder of Halko, Martinsson and Tropp (2011), with one power step.
        span = np.linalg.qr(z @ (z.T @ rng.normal(size=(len(z), 2 * COMPONENTS))))[0]
        _, sizes, axes = np.linalg.svd(span.T @ z, full_matrices=False)
        axes = axes[:COMPONENTS][sizes[:COMPONENTS] > 1e-6 * sizes[0]]
        return cls(evenly_spaced(q, MOST_WHOLE), centre, (axes / sd).T / np.sqrt(q))

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):  # burn-in may hold anything
            return np.hstack([values[:, self.whole], (values - self.centre) @ self.axes])
