"""The weighted chain's estimate of any quantity, and its standard error."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import Chunk
from .._passes import runs, where
from ..control_variates._basis import Basis
from ..statistics._ess import lowest
from ._health import Mixing, faults
from ._jackknife import squared_error
from ._weighted_chains import WeightedChains

# An error estimated from 20 blocks needs Student's quantile, 7% above the normal one, and
# the residuals of a good regression are heavy-tailed, which asks as much again.
WIDENING = 1.15
SHORT_RUN = 10  # effective draws; blocks that hold few of them are not independent
COLUMNS = 64  # measured at once
R_HAT_NUMBERS, R_HAT_DRAWS = 2**23, 2**17  # a longer run gives R-hat evenly spaced draws


@dataclass(frozen=True)
class Estimates:
    """For each of p quantities: the weighted mean, its standard error, and the chains' R-hat."""

    mean: Array
    se: Array
    r_hat: Array
    source_ess: float  # the lowest among the plain means
    fault: str = ""  # what is wrong with the run, if anything
    doubted: bool = False  # whether the error bars were widened for that, or for an offset


def estimate(weighted: WeightedChains, offset: float, notes: list[str]) -> Estimates:
    """Return what the chains say about each column of their values, in one pass.

    The draws may be `offset` sd away from the posterior. Positive weights have no held-out fit
    of their own; they borrow the regression's error.
    """
    chains, legend = weighted.chains, weighted.chains.legend
    watched = _watched(weighted.live.reshape(chains.passes.shape), len(legend.values))
    mean, se, rows = _jackknifed(weighted, watched.ravel())
    mixing, live = Mixing.of(_by_chain(rows, watched)), int(weighted.live.sum())
    size = min(lowest(mixing.ess), live)
    se = se * WIDENING * (1 + SHORT_RUN / size)

    fault = faults(mixing, legend, len(weighted.live))
    if fault or offset:
        se = np.fmax(np.hypot(se, offset * mixing.sd), WIDENING * _plain_error(weighted, mixing))
        size = min(size, 1 / max(offset, 1e-9) ** 2)
    if legend.approximation:
        se, size = np.full_like(se, np.inf), 0.0
    notes += [fault] * bool(fault)
    # ArviZ gives a single chain no R-hat.
    r_hat = mixing.r_hat * (1 if mixing.shape[0] > 1 else np.nan)
    return Estimates(mean, se, r_hat, float(size), fault, bool(fault or offset))


def plain_estimates(values: Array, weights: Array, live: Array) -> Array:
    """Return the mean, sd, error and R-hat (4, p) of values (N, p), crediting no control variate.

    `live` (chain, draw) marks the draws that have weight.
    """
    found, watched = [], _watched(live, COLUMNS)
    for start in range(0, values.shape[1], COLUMNS):
        some = values[:, start : start + COLUMNS].astype(float)
        mixing = Mixing.of(_by_chain(some[watched.ravel()], watched))
        se = np.where(mixing.sd > 0, WIDENING * mixing.mcse * (1 + SHORT_RUN / mixing.ess), 0)
        r_hat = mixing.r_hat * (1 if mixing.shape[0] > 1 else np.nan)
        found.append([some[0] + weights @ (some - some[0]), mixing.sd, se, r_hat])
    return np.concatenate(found, axis=1)


def _jackknifed(weighted: WeightedChains, watched: Array) -> tuple[Array, Array, Array]:
    """Return the weighted means (p,), their errors by the held-out fits, and the watched rows."""
    chains, jackknife, passes = weighted.chains, weighted.jackknife, weighted.chains.passes
    fits = [jackknife.whole, *jackknife.held_out()]
    fitted = np.array([moments.coefficients(weighted.columns) for moments in fits])
    task = partial(
        _weighted_sums, weighted.basis.through(weighted.columns), jackknife.shift, fitted
    )
    marks = map(passes.split, (weighted.weights, jackknife.labels, watched))
    sums, origin, rows = np.zeros(()), None, []
    with np.errstate(invalid="ignore", over="ignore"):
        for first, totals, part, some in filter(
            None, passes.run(task, chains.chunks, chains.values, *marks)
        ):
            origin = first if origin is None else origin
            sums = sums + part + np.outer(totals, first - origin)
            rows.append(some)
        error = np.sqrt(squared_error(sums[1], sums[2:])) * (1 if len(fits) > 2 else np.nan)
        return origin + sums[0], error, np.concatenate(rows)


def _plain_error(weighted: WeightedChains, mixing: Mixing) -> Array:
    """Return ArviZ's error (p,). In a bad run, what was cut as burn-in may be what it missed."""
    if not weighted.burn_in.any():
        return mixing.mcse
    passes, live = weighted.chains.passes, weighted.live.reshape(len(weighted.burn_in), -1)
    whole = _watched(live | (np.arange(live.shape[1]) < weighted.burn_in[:, None]), len(mixing.sd))
    rows = passes.take(weighted.chains.values, np.flatnonzero(whole))
    return np.fmax(mixing.mcse, Mixing.of(_by_chain(rows, whole)).mcse)


def _by_chain(rows: Array, marked: Array) -> Array:
    return rows.reshape(int(marked.any(1).sum()) or 1, marked.sum(1).max(), rows.shape[1])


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
    h = basis(chunk[live])
    refitted = fitted[:, 1 : 1 + h.shape[1]] @ (h - shift[: h.shape[1]]).T + fitted[:, :1]
    for block, rows in runs(labels[live]):
        refitted[1 + block, rows] = 0
    every, some, values = np.vstack([weights[live], refitted]), values[watched], values[live]
    with np.errstate(invalid="ignore", over="ignore"):
        return values[0].copy(), every.sum(1), every @ (values - values[0]), some
