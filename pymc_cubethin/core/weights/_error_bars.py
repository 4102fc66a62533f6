"""The weighted chain's estimate of any quantity, and its standard error."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._chains import Chunk, Trace, runs, where
from ..control_variates._basis import Basis
from ._jackknife import squared_error
from ._weighted_chains import Weighting

# An error estimated from 20 blocks needs Student's quantile, 7% above the normal one, and
# the residuals of a good regression are heavy-tailed, which asks as much again.
WIDENING = 1.15


def estimate(trace: Trace, weighting: Weighting, table: Sequence[Any]) -> tuple[Array, Array]:
    """Return the mean (p,) of each column of a chunked table, and its standard error (p,).

    Positive weights have no held-out fit of their own; they borrow the regression's error.
    """
    jackknife = weighting.jackknife
    fits = [jackknife.whole, *jackknife.held_out()]
    fitted = np.array([moments.coefficients(weighting.columns) for moments in fits])
    origin = trace.take_from(table, np.argmax(weighting.live)[None])[0]  # keeps 1e9 +- 1e-3 apart
    task = partial(_weighted_sums, weighting.basis, jackknife.shift, fitted, origin)
    parts = trace.run(
        task, trace.chunks, table, trace.split(weighting.weights), trace.split(jackknife.labels)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        sums = sum(parts, np.zeros((1 + len(fits), len(origin))))
        error = WIDENING * np.sqrt(squared_error(sums[1], sums[2:]))
        return origin + sums[0], error if len(fits) > 2 else np.full_like(error, np.nan)


def _weighted_sums(
    basis: Basis,
    shift: Array,
    fitted: Array,
    origin: Array,
    chunk: Chunk,
    values: Array,
    weights: Array,
    labels: Array,
) -> Array:
    """Return (2 + block, p): sums under the weights, the whole fit, and each held-out fit."""
    live = where(labels >= 0)
    refitted = fitted[:, 1:] @ (basis(chunk[live]) - shift).T + fitted[:, :1]
    for block, rows in runs(labels[live]):
        refitted[1 + block, rows] = 0
    with np.errstate(invalid="ignore", over="ignore"):
        centred = values[live] - origin
        return np.vstack([weights[live] @ centred, refitted @ centred])
