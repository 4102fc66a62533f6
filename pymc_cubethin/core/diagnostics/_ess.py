"""The effective sample size of a mean (Vehtari et al., 2021), for many quantities at once."""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from .._arrays import Array
from ._r_hat import split_batches

# An estimate's logarithm has an sd of about NOISE / sqrt(ESS).
NOISE = 3.0


def ess(values: Array) -> Array:
    """Return two sizes (2, p) of values (chain, draw, p); NaN where constant or not finite.

    The first is ArviZ's. The second ignores how the chains differ, and so is much steadier.
    """
    result = np.full((2, values.shape[-1]), np.nan)
    for columns, x in split_batches(values):
        _, chains, n = x.shape
        x = x - x[:, :1, :1]
        x /= np.abs(x).max((1, 2), keepdims=True)
        means = x.mean(2)
        covariance = autocovariances(x)
        within = covariance[:, :1] * n / (n - 1)
        for size, between in zip(result, (means.var(1, ddof=1)[:, None], 0), strict=True):
            rho = 1 - (within - covariance) / (covariance[:, :1] + between + 1e-30)
            rho[:, 0] = 1
            time = np.maximum(autocorrelation_time(rho), 1 / np.log10(chains * n))
            size[columns] = chains * n / time
    return result


def autocovariances(x: Array) -> Array:
    """Return the autocovariances (p, lag) of chains (p, chain, draw)."""
    n = x.shape[-1]
    padded = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(x - x.mean(2, keepdims=True), padded)
    return fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), padded)[:, :n] / n


def autocorrelation_time(rho: Array) -> Array:
    """Return Geyer's initial monotone sequence estimate (p,) from autocorrelations (p, lag)."""
    count = max((rho.shape[1] - 1) // 2, 1)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    pairs[:, -1] = 0
    pairs = np.minimum.accumulate(pairs.clip(0), axis=1)
    last = rho[np.arange(len(rho)), 2 * np.count_nonzero(pairs, axis=1)]
    return 2 * pairs.sum(1) - 1 + last.clip(0)


def lowest(sizes: Array) -> float:
    """Return the lowest of many sizes, or inf if none is known.

    The bare minimum of many estimates is far too low, even when all estimate the same thing.
    So it is moved half way to the median of those that differ from it by noise alone.
    """
    sizes = np.sort(sizes[np.isfinite(sizes)])
    if not len(sizes):
        return np.inf
    count = np.arange(1, len(sizes) + 1)
    medians = sizes[(count - 1) // 2]
    alike = np.log(medians / sizes[0]) <= 2 * ndtri(count / (count + 1)) * NOISE / np.sqrt(medians)
    return float(np.sqrt(sizes[0] * medians[alike][-1]))
