"""The weighted chain's estimate of any quantity, and its standard error."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._chains import DERIVED
from ..diagnostics._ess import lowest
from ..diagnostics._health import Mixing, faults
from ._weighted_chains import WeightedChains, watched_rows

# An error estimated from 20 blocks needs Student's quantile, 7% above the normal one, and
# the residuals of a good regression are heavy-tailed, which asks as much again.
WIDENING = 1.15
# A discrete variable often has far modes, too rare for the run to visit or for any residual to
# show. They may move a mean by as much as this many effective draws would.
UNSEEN = 1.5
# With heavier tails than this index, high powers have hardly a variance. They still gain, but much
# of their error lies past the furthest draw.
LIGHT_TAIL, MOST_WIDENING = 4.5, 5
COLUMNS = 64  # measured at once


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
    """Return what the chains say about each column of their values.

    The draws may be `offset` sd away from the posterior.
    """
    legend = weighted.chains.legend
    mean, se, watched, rows = weighted.sums
    mixing, live = Mixing.of(_by_chain(rows, watched)), int(np.count_nonzero(weighted.live))
    size = min(lowest(mixing.ess), live)
    se = se * WIDENING

    basis = weighted.basis.through(weighted.columns)
    if {"powers", "cubic"} & set(basis.families):
        se = se * np.clip((LIGHT_TAIL / max(basis.tail_index, 1)) ** 3, 1, MOST_WIDENING)
    if DERIVED in weighted.account.used:
        se = np.fmax(se, UNSEEN * mixing.sd / mixing.ess)

    fault = faults(mixing, legend, len(weighted.live))
    if fault or offset:
        se = np.fmax(np.hypot(se, offset * mixing.sd), WIDENING * _plain_error(weighted, mixing))
        size = min(size, 1 / max(offset, 1e-9) ** 2)
    if legend.approximation:
        se, size = np.full_like(se, np.inf), 0.0
    notes += [fault] * bool(fault)
    return Estimates(mean, se, mixing.shown_r_hat, float(size), fault, bool(fault or offset))


def plain_estimates(values: Array, weights: Array, live: Array) -> Array:
    """Return the mean, sd, error and R-hat (4, p) of values (N, p), crediting no control variate.

    `live` (chain, draw) marks the draws that have weight.
    """
    found, watched = [], watched_rows(live, COLUMNS)
    for start in range(0, values.shape[1], COLUMNS):
        some = values[:, start : start + COLUMNS].astype(float)
        mixing = Mixing.of(_by_chain(some[watched.ravel()], watched))
        se = np.where(mixing.sd > 0, WIDENING * mixing.mcse, 0)
        found.append([some[0] + weights @ (some - some[0]), mixing.sd, se, mixing.shown_r_hat])
    return np.concatenate(found, axis=1)


def _plain_error(weighted: WeightedChains, mixing: Mixing) -> Array:
    """Return ArviZ's error (p,). In a bad run, what was cut as burn-in may be what it missed."""
    if not weighted.burn_in.any():
        return mixing.mcse
    passes, live = weighted.chains.passes, weighted.live.reshape(len(weighted.burn_in), -1)
    whole = watched_rows(
        live | (np.arange(live.shape[1]) < weighted.burn_in[:, None]), len(mixing.sd)
    )
    rows = passes.take(weighted.chains.values, np.flatnonzero(whole))
    return np.fmax(mixing.mcse, Mixing.of(_by_chain(rows, whole)).mcse)


def _by_chain(rows: Array, marked: Array) -> Array:
    return rows.reshape(int(marked.any(1).sum()) or 1, marked.sum(1).max(), rows.shape[1])
