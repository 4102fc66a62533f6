"""The weighted chain's estimate of any quantity, and its standard error."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import Chunk
from .._passes import runs, where
from ..control_variates._basis import Basis
from ..statistics._r_hat import r_hat
from ._jackknife import squared_error
from ._weighted_chains import WeightedChains

# An error estimated from 20 blocks needs Student's quantile, 7% above the normal one, and
# the residuals of a good regression are heavy-tailed, which asks as much again.
WIDENING = 1.15
R_HAT_NUMBERS, R_HAT_DRAWS = 2**23, 2**17  # a longer run gives R-hat evenly spaced draws


@dataclass(frozen=True)
class Estimates:
    """For each of p quantities: the weighted mean, its standard error, and the chains' R-hat."""

    mean: Array
    se: Array
    r_hat: Array


def estimate(weighted: WeightedChains) -> Estimates:
    """Return what the chains say about each column of their values, in one pass.

    Positive weights have no held-out fit of their own; they borrow the regression's error.
    """
    chains, jackknife, passes = weighted.chains, weighted.jackknife, weighted.chains.passes
    fits = [jackknife.whole, *jackknife.held_out()]
    fitted = np.array([moments.coefficients(weighted.columns) for moments in fits])
    task = partial(_weighted_sums, weighted.basis, jackknife.shift, fitted)
    watched = _watched(weighted.live.reshape(passes.shape), chains.width)
    marks = map(passes.split, (weighted.weights, jackknife.labels, watched.ravel()))
    sums, origin, rows = np.zeros(()), None, []
    with np.errstate(invalid="ignore", over="ignore"):
        for first, totals, part, some in filter(
            None, passes.run(task, chains.chunks, chains.values, *marks)
        ):
            rows.append(some)
            origin = first if origin is None else origin
            sums = sums + part + np.outer(totals, first - origin)
        error = WIDENING * np.sqrt(squared_error(sums[1], sums[2:]))
    mixing = r_hat(np.concatenate(rows).reshape(int(watched.any(1).sum()) or 1, -1, chains.width))
    return Estimates(origin + sums[0], error if len(fits) > 2 else error * np.nan, mixing)


def _watched(live: Array, width: int) -> Array:
    """Mark the rows (chain, draw) for R-hat: draws that every running chain has."""
    running, watched = np.flatnonzero(live.any(1)), np.zeros_like(live)
    draws = np.flatnonzero(live[running].all(0))
    most = min(R_HAT_NUMBERS // width, R_HAT_DRAWS) // len(running)
    watched[np.ix_(running, draws[evenly(len(draws), most)])] = True
    return watched


def _weighted_sums(
    basis: Basis,
    shift: Array,
    fitted: Array,
    chunk: Chunk,
    values: Array,
    weights: Array,
    labels: Array,
    watched: Array,
) -> tuple[Array, Array, Array, Array] | None:
    """Sum the values under the weights, the whole fit, and each held-out fit.

    Returns the first row (p,), from which they are measured to keep 1e9 +- 1e-3 apart, the
    total weights (2 + block,), the sums (2 + block, p), and the watched rows.
    """
    if labels.max() < 0:
        return None
    live = where(labels >= 0)
    refitted = fitted[:, 1:] @ (basis(chunk[live]) - shift).T + fitted[:, :1]
    for block, rows in runs(labels[live]):
        refitted[1 + block, rows] = 0
    every, some, values = np.vstack([weights[live], refitted]), values[watched], values[live]
    with np.errstate(invalid="ignore", over="ignore"):
        return values[0].copy(), every.sum(1), every @ (values - values[0]), some
