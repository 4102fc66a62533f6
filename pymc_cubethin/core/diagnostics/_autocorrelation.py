"""Autocorrelation times and effective sample sizes, for many quantities at once.

The mean of n correlated draws is as precise as that of n / τ independent ones, where
τ = 1 + 2 Σ ρ_t is the integrated autocorrelation time. The sum is cut off by Geyer's initial
monotone sequence. Several chains are combined as in Vehtari et al., which gives ArviZ's numbers.

References
----------
Geyer (1992), Practical Markov chain Monte Carlo, Statistical Science 7, 473-483.
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and
localization, Bayesian Analysis 16, 667-718.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri, ndtri

from .._arrays import Array
from ._split_chains import split_chains

LOG_ESS_NOISE = 3.0  # the logarithm of an estimated ESS has an sd of about this over sqrt(ESS)
BATCHES = 64  # of each chain; their means then show an ESS that is overstated about twofold
FALSE_ALARMS = 1e-6  # of that test, for each quantity
TINY = 1e-30  # keeps a ratio defined when every half chain is constant


class EffectiveSizes(NamedTuple):
    """Two effective sample sizes (p,) of a mean. NaN where a quantity is constant or not finite."""

    total: Array  # ArviZ's, which falls when the chains disagree
    within: Array  # what the chains would have if they agreed; it is much steadier


def effective_sizes(values: Array) -> EffectiveSizes:
    """Return the effective sample sizes of the means of values (chain, draw, p)."""
    total = np.full(values.shape[-1], np.nan)
    within = total.copy()
    for columns, halves in split_chains(values):
        halves = halves - halves[:, :1, :1]  # so that a large offset costs no digits
        halves /= np.abs(halves).max(axis=(1, 2), keepdims=True)  # and squares cannot overflow
        covariances = autocovariances(halves)
        between = halves.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
        total[columns] = _effective_size(covariances, between, halves.shape[1])
        within[columns] = _effective_size(covariances, 0.0, halves.shape[1])
    return EffectiveSizes(total, within)


def hidden_dependence(values: Array, ess: Array) -> Array:
    """Return the factor (p,) by which `ess` overstates that of values (chain, draw, p), or 1.

    Geyer's sum ends at the first lag with no correlation. In a flattened ensemble that is the very
    first, since neighbouring draws belong to different walkers. The means of long batches then vary
    more than `ess` allows, by a χ² test. Their own autocorrelation gives the right error.
    """
    n_chains, length, p = values.shape
    factor = np.ones(p)
    batch_length = length // BATCHES
    if batch_length < 2:
        return factor
    with np.errstate(all="ignore"):
        x = values[:, -BATCHES * batch_length :] - values[0, -1]
        means = x.reshape(n_chains, BATCHES, batch_length, p).mean(axis=2)
        claimed_variance = x.var(axis=(0, 1)) / ess
        batch_variance = means.var(axis=(0, 1), ddof=1)
        degrees_of_freedom = n_chains * BATCHES - 1
        statistic = degrees_of_freedom * batch_variance / (n_chains * BATCHES * claimed_variance)
    failed = statistic > chdtri(degrees_of_freedom, FALSE_ALARMS)
    if failed.any():
        real_variance = batch_variance[failed] / effective_sizes(means[..., failed]).total
        factor[failed] = np.fmax(real_variance / claimed_variance[failed], 1)
    return factor


def _effective_size(covariances: Array, between: Array | float, n_chains: int) -> Array:
    """Return the ESS (p,) from autocovariances (p, lag) and the variance of the chains' means.

    ρ_t = 1 - (W - c_t) / (c_0 + B), for autocovariances c, the variance W within a chain and the
    variance B between the chains' means.
    """
    length = covariances.shape[1]
    variance = covariances[:, :1]
    within_variance = variance * length / (length - 1)
    rho = 1 - (within_variance - covariances) / (variance + between + TINY)
    rho[:, 0] = 1
    n = n_chains * length
    # Antithetic chains have τ < 1. ArviZ credits them with an ESS of n log10(n) at most.
    return n / np.maximum(autocorrelation_time(rho), 1 / np.log10(n))


def autocovariances(chains: Array) -> Array:
    """Return the autocovariances (p, lag) of chains (p, chain, draw), averaged over the chains."""
    length = chains.shape[-1]
    centred = chains - chains.mean(axis=2, keepdims=True)
    padded_length = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(centred, padded_length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return fft.irfft(power, padded_length)[:, :length] / length


def autocorrelation_time(rho: Array) -> Array:
    """Return τ (p,) from autocorrelations (p, lag), by Geyer's initial monotone sequence.

    For a reversible chain the sums ρ_2k + ρ_2k+1 are positive and fall with k. So they are made to
    fall, and are summed up to the first that is not positive.
    """
    n_pairs = max((rho.shape[1] - 1) // 2, 1)
    pairs = rho[:, 0 : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2]
    pairs[:, -1] = 0  # so that every sequence ends
    pairs = np.minimum.accumulate(pairs.clip(0), axis=1)
    # As in ArviZ, the first even lag past the end still counts, if it is positive.
    next_lag = 2 * np.count_nonzero(pairs, axis=1)
    next_rho = rho[np.arange(len(rho)), next_lag]
    return 2 * pairs.sum(axis=1) - 1 + next_rho.clip(0)


def lowest_ess(sizes: Array) -> float:
    """Return the lowest of many estimated sizes (p,), or inf if none is known.

    The bare minimum of many estimates is far too low, even when all estimate the same thing. So
    we find the largest group of lowest sizes whose median differs from the minimum by noise alone,
    and return the geometric mean of the minimum and that median.
    """
    sizes = np.sort(sizes[np.isfinite(sizes)])
    if not len(sizes):
        return np.inf
    group_sizes = np.arange(1, len(sizes) + 1)
    medians = sizes[(group_sizes - 1) // 2]
    # The least of k normal variables lies about Φ^-1(k / (k + 1)) sd below their median.
    expected_gap = ndtri(group_sizes / (group_sizes + 1)) * LOG_ESS_NOISE / np.sqrt(medians)
    alike = np.log(medians / sizes[0]) <= 2 * expected_gap
    return float(np.sqrt(sizes[0] * medians[alike][-1]))
