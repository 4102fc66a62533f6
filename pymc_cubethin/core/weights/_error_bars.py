"""The standard error of the weighted chain's estimates.

It starts from the jackknife error (see `_jackknife.py`), which measures what the control variates
leave unexplained at the draws that we have. They fit the bulk of the posterior, and small residuals
there say nothing of a tail that the chains seldom visit. So they get no credit for what the tails
may do to a mean (see `diagnostics/_tails.py`). That error and the jackknife's add in squares.

The error is raised further for a nested sampler's guessed volumes, for a discrete variable's far
modes, for a bound that may hide in a tail, for chains that are not healthy, for draws that may not
be from the posterior, and for a model whose data may have changed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, batch_slices
from .._chains import DERIVED, LOG_DENSITY, Chains
from .._sample_weights import SampleWeights
from .._warnings import listed
from ..diagnostics._autocorrelation import lowest_ess
from ..diagnostics._health import Mixing, health_warning, monitored_rows
from ..diagnostics._tails import SD_RATIO, Tails
from ..statistics._weighted import variance as weighted_variance
from ._weighted_chains import WeightedChains

# On the error of a plain mean. It is estimated from the chains, and so needs Student's quantile.
WIDENING = 1.15
# A discrete variable often has far modes, too rare for the chains to visit or for any residual to
# show. A bound likewise lies a little beyond the extreme draw. Either may move a mean by as much as
# this many effective draws would.
UNSEEN_DRAWS = 1.5
# Chains that have seen too little of a tail also underrate its error, by about this much.
TAIL_WIDENING = 1.5
# The tail error counts up to this many jackknife errors. Residuals that are smaller still show that
# the control variates have the variable's exact form, which holds in the tail too.
MOST_TAIL_ERROR = 3
HIDDEN_WALL = 0.5  # of what such a wall would do, so that two standard errors cover it
COLUMNS_AT_ONCE = 64  # so that memory does not grow with the number of values


@dataclass(frozen=True)
class Estimates:
    """For each of p values: the weighted mean, its standard error, and the chains' R-hat."""

    mean: Array
    se: Array
    r_hat: Array
    source_ess: float  # the lowest effective sample size among the plain means
    sd: Array  # of the plain chains
    tails: Tails
    health_warning: str  # what is wrong with the chains, if anything
    doubted: bool  # whether the error bars take no credit for control variates


def estimate(weighted: WeightedChains, notes: list[str]) -> Estimates:
    """Return what the weighted chains say about each column of their values."""
    weighting = weighted.weighting
    metadata = weighted.chains.metadata
    sample_weights = weighted.chains.sample_weights
    mixing = Mixing.of(weighting.monitored_values, weighting.monitored, sample_weights)
    of_parameters = mixing.among(metadata.diagnosed)
    n_draws = float(weighted.chains.worth(weighted.burn_in.after))
    source_ess = min(lowest_ess(of_parameters.ess), n_draws)

    tails = Tails.of(weighting.monitored_values, of_parameters.ess)
    tail_error = np.fmin(TAIL_WIDENING * tails.error, MOST_TAIL_ERROR * weighting.student_error)
    # A variable's conditional distribution shows its far values, whether they were drawn or not.
    tail_error[np.isin(metadata.value_names, weighted.account.used.get(DERIVED, []))] = 0
    se = np.hypot(mixing.inflation * weighting.student_error, tail_error)
    # At worst the whole variable is tail.
    se = np.fmin(se, np.maximum(TAIL_WIDENING * mixing.mcse, WIDENING * weighting.jackknife_error))
    if metadata.surrogate and LOG_DENSITY in weighted.account.used:
        se = np.hypot(se, HIDDEN_WALL * metadata.surrogate.hidden_wall * mixing.sd)
    if {DERIVED, LOG_DENSITY} & set(weighted.account.used):
        se = np.fmax(se, UNSEEN_DRAWS * mixing.sd / mixing.ess)

    warning = health_warning(of_parameters, metadata, weighted.chains.passes.size)
    if warning:
        notes.append(warning)
    if weighted.offset:
        se = np.hypot(se, weighted.offset * mixing.sd)
        source_ess = min(source_ess, 1 / weighted.offset**2)
    doubted = bool(warning or weighted.offset)
    if doubted:
        se = np.fmax(se, WIDENING * _plain_error(weighted, mixing))
    if metadata.unconfirmed:  # only the plain mean is sure to be that of the sampled posterior
        with np.errstate(all="ignore"):
            from_plain_mean = (weighting.monitored_values - weighting.mean).mean(axis=0)
        se = np.fmax(se, np.hypot(WIDENING * mixing.mcse, from_plain_mean))
    if metadata.approximation:
        se = np.full_like(se, np.inf)
        source_ess = 0.0
    r_hat = mixing.reported_r_hat
    return Estimates(weighting.mean, se, r_hat, source_ess, mixing.sd, tails, warning, doubted)


def warn_of_lost_spread(
    chains: Chains, estimates: Estimates, kept: Array, weights: Array, notes: list[str]
) -> None:
    """Warn of the matched values whose sd the kept draws (M, p), with these weights, cannot show.

    `kept` may hold only the leading columns of the chains' values.
    """
    kept_sd = estimates.sd.copy()
    with np.errstate(all="ignore"):
        variances = weighted_variance(kept.T, np.broadcast_to(weights, kept.T.shape))
        kept_sd[: kept.shape[1]] = np.sqrt(variances)
        is_off = np.minimum(kept_sd, estimates.sd) < SD_RATIO * np.maximum(kept_sd, estimates.sd)
    spoilt = is_off & estimates.tails.hold_variance
    columns = chains.matched[spoilt[chains.matched]]
    if not len(columns):
        return
    names = [chains.metadata.value_names[j] for j in columns]
    ratio = max(kept_sd[columns] / estimates.sd[columns], key=lambda ratio: abs(ratio - 1))
    notes.append(
        f"A few far draws hold much of the variance of {listed(names)}, which {len(weights)} draws "
        f"cannot show: the kept sd is {ratio:.2g} times that of all draws. Read its quantiles and "
        "intervals instead, or take the sd from reweight."
    )


def _plain_error(weighted: WeightedChains, mixing: Mixing) -> Array:
    """Return ArviZ's error (p,) of the plain mean, with or without the burn-in if that is larger.

    In unhealthy chains, what was cut as burn-in may be the part that they otherwise missed.
    """
    lengths, after = weighted.burn_in
    if not lengths.any():
        return mixing.mcse
    passes = weighted.chains.passes
    is_burn_in = np.arange(passes.shape[1]) < lengths[:, None]
    counted = after.reshape(passes.shape) | is_burn_in
    sample_weights = weighted.chains.sample_weights
    monitored = monitored_rows(counted, len(mixing.sd), sample_weights)
    values = passes.take(weighted.chains.values, monitored.ravel())
    return np.fmax(mixing.mcse, Mixing.of(values, monitored, sample_weights).mcse)


class PlainEstimates(NamedTuple):
    """Estimates that take no credit for control variates. Each field is (p,)."""

    mean: Array
    sd: Array
    se: Array
    r_hat: Array


def plain_estimates(
    values: Array, weights: Array, after_burn_in: Array, sample_weights: SampleWeights | None
) -> PlainEstimates:
    """Return them for values (N, p) with weights (N,), on the marked draws (chain, draw)."""
    monitored = monitored_rows(after_burn_in, COLUMNS_AT_ONCE, sample_weights)
    batches = []
    for columns in batch_slices(values.shape[1], COLUMNS_AT_ONCE):
        x = values[:, columns].astype(float)
        mixing = Mixing.of(x[monitored.ravel()], monitored, sample_weights)
        mean = x[0] + weights @ (x - x[0])
        ess = np.nan_to_num(mixing.ess, nan=mixing.n_chains)  # if they are too short to tell
        se = np.where(mixing.sd > 0, WIDENING * mixing.sd / np.sqrt(ess), 0)
        batches.append([mean, mixing.sd, se, mixing.reported_r_hat])
    return PlainEstimates(*np.concatenate(batches, axis=1))
