"""The standard error of the weighted chain's estimates.

It starts from the jackknife error (see `_jackknife.py`), which measures what the control variates
leave unexplained at the draws that we have. It cannot see what lies where the chains have not been.
So it is raised where there is a sign of that: heavy tails, a discrete variable's far modes, chains
that are not healthy, or draws that are not from the posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, batch_slices
from .._chains import DERIVED
from ..diagnostics._autocorrelation import lowest_ess
from ..diagnostics._health import Mixing, health_warning, monitored_rows
from ._weighted_chains import WeightedChains

# An error estimated from 20 blocks needs Student's quantile, 7% above the normal one, and the
# residuals of a good regression are heavy-tailed, which asks as much again.
WIDENING = 1.15
# A discrete variable often has far modes, too rare for the chains to visit or for any residual to
# show. They may move a mean by as much as this many effective draws would.
UNSEEN_DRAWS = 1.5
# With a tail index under this, third and fourth powers have hardly a variance. They still gain, but
# much of their error lies past the furthest draw.
LIGHT_TAIL = 4.5
MOST_TAIL_WIDENING = 5  # by then the error bar is about that of the plain mean
COLUMNS_AT_ONCE = 64  # so that memory does not grow with the number of values


@dataclass(frozen=True)
class Estimates:
    """For each of p values: the weighted mean, its standard error, and the chains' R-hat."""

    mean: Array
    se: Array
    r_hat: Array
    source_ess: float  # the lowest effective sample size among the plain means
    health_warning: str = ""  # what is wrong with the chains, if anything
    doubted: bool = False  # whether the error bars take no credit for control variates


def estimate(weighted: WeightedChains, notes: list[str]) -> Estimates:
    """Return what the weighted chains say about each column of their values."""
    weighting = weighted.weighting
    metadata = weighted.chains.metadata
    mixing = Mixing.of(weighting.monitored_values, weighting.monitored)
    source_ess = min(lowest_ess(mixing.ess), float(np.count_nonzero(weighted.burn_in.after)))
    se = WIDENING * weighting.jackknife_error

    basis = weighted.basis.up_to(weighted.choice.columns)
    if {"powers", "cubic"} & set(basis.families):
        se = se * np.clip((LIGHT_TAIL / max(basis.tail_index, 1)) ** 3, 1, MOST_TAIL_WIDENING)
    if DERIVED in weighted.account.used:
        se = np.fmax(se, UNSEEN_DRAWS * mixing.sd / mixing.ess)

    warning = health_warning(mixing, metadata, weighted.chains.passes.size)
    if warning:
        notes.append(warning)
    if weighted.offset:
        se = np.hypot(se, weighted.offset * mixing.sd)
        source_ess = min(source_ess, 1 / weighted.offset**2)
    doubted = bool(warning or weighted.offset)
    if doubted:
        se = np.fmax(se, WIDENING * _plain_error(weighted, mixing))
    if metadata.approximation:
        se = np.full_like(se, np.inf)
        source_ess = 0
    return Estimates(weighting.mean, se, mixing.reported_r_hat, float(source_ess), warning, doubted)


def _plain_error(weighted: WeightedChains, mixing: Mixing) -> Array:
    """Return ArviZ's error (p,) of the plain mean, with or without the burn-in if that is larger.

    In unhealthy chains, what was cut as burn-in may be the part that they otherwise missed.
    """
    lengths, after = weighted.burn_in
    if not lengths.any():
        return mixing.mcse
    passes = weighted.chains.passes
    is_burn_in = np.arange(passes.shape[1]) < lengths[:, None]
    monitored = monitored_rows(after.reshape(passes.shape) | is_burn_in, len(mixing.sd))
    values = passes.take(weighted.chains.values, np.flatnonzero(monitored))
    return np.fmax(mixing.mcse, Mixing.of(values, monitored).mcse)


class PlainEstimates(NamedTuple):
    """Estimates that take no credit for control variates. Each field is (p,)."""

    mean: Array
    sd: Array
    se: Array
    r_hat: Array


def plain_estimates(values: Array, weights: Array, after_burn_in: Array) -> PlainEstimates:
    """Return them for values (N, p) with weights (N,), on the marked draws (chain, draw)."""
    monitored = monitored_rows(after_burn_in, COLUMNS_AT_ONCE)
    batches = []
    for columns in batch_slices(values.shape[1], COLUMNS_AT_ONCE):
        x = values[:, columns].astype(float)
        mixing = Mixing.of(x[monitored.ravel()], monitored)
        mean = x[0] + weights @ (x - x[0])
        se = np.where(mixing.sd > 0, WIDENING * mixing.mcse, 0)
        batches.append([mean, mixing.sd, se, mixing.reported_r_hat])
    return PlainEstimates(*np.concatenate(batches, axis=1))
