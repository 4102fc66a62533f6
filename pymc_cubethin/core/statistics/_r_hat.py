"""The rank-normalised split R-hat of Vehtari et al. (2021), for many quantities at once.

It gives ArviZ's numbers. ArviZ takes one quantity at a time, which would cost as much as
the refinement does.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .._arrays import Array

BATCH = 16  # quantities whose ranks stay in cache


def r_hat(values: Array) -> Array:
    """Return R-hat (p,) of values (chain, draw, p); NaN where they are constant or not finite.

    A single chain has one too, from its two halves.
    """
    result = np.full(values.shape[-1], np.nan)
    n = 2 * len(values) * (values.shape[1] // 2)
    normal = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))  # by twice the rank from 0
    for columns, split in split_batches(values):
        x = split.reshape(len(split), -1)
        bulk, medians = _twice_ranks(x)
        tail, _ = _twice_ranks(np.abs(x - medians[:, None]))
        result[columns] = np.fmax(*(_ratio(normal[y].reshape(split.shape)) for y in (bulk, tail)))
    return result


def split_batches(values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield some finite, varying columns at a time, and their half chains (p, 2 * chain, draw)."""
    half = values.shape[1] // 2
    for start in range(0, values.shape[-1] if half > 1 else 0, BATCH):
        some = values[..., start : start + BATCH].transpose(2, 0, 1)
        x = np.concatenate([some[..., :half], some[..., -half:]], axis=1)
        x = np.ascontiguousarray(x)
        low, high = x.min((1, 2)), x.max((1, 2))
        if (usable := (low > -np.inf) & (low < high) & (high < np.inf)).any():
            yield start + np.flatnonzero(usable), x[usable]


def _twice_ranks(x: Array) -> tuple[Array, Array]:
    """Return twice the rank from 0 within each row, averaged over ties, and the rows' medians."""
    order, n = np.argsort(x), x.shape[1]
    ranks, medians, untied = np.empty_like(order), [], np.arange(0, 2 * n, 2)
    for values, own, found in zip(x, order, ranks, strict=True):
        ordered = values[own]
        medians.append((ordered[n // 2 - 1] + ordered[n // 2]) / 2)
        if (new := ordered[1:] != ordered[:-1]).all():
            found[own] = untied
        else:
            starts = np.flatnonzero(np.append(True, new))
            sizes = np.diff(starts, append=n)
            found[own] = np.repeat(2 * starts + sizes - 1, sizes)
    return ranks, np.array(medians)


def _ratio(z: Array) -> Array:
    """Return the classical R-hat (p,) of (p, chain, draw)."""
    with np.errstate(all="ignore"):
        return np.sqrt(z.mean(2).var(1, ddof=1) / z.var(2, ddof=1).mean(1) + 1 - 1 / z.shape[2])
