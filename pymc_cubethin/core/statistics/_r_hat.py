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
        folded = np.abs(x - np.median(x, axis=1, keepdims=True))
        bulk, tail = (_ratio(normal[_twice_ranks(y)].reshape(split.shape)) for y in (x, folded))
        result[columns] = np.fmax(bulk, tail)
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


def _twice_ranks(x: Array) -> Array:
    """Return twice the rank from 0 within each row; tied values share their average."""
    order, position = np.argsort(x), np.arange(x.shape[1])
    differs = np.diff(np.take_along_axis(x, order, 1), prepend=-np.inf, append=np.inf) != 0
    first = np.maximum.accumulate(np.where(differs[:, :-1], position, 0), axis=1)
    last = np.minimum.accumulate(np.where(differs[:, 1:], position, len(position))[:, ::-1], axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, first + last[:, ::-1], 1)
    return ranks


def _ratio(z: Array) -> Array:
    """Return the classical R-hat (p,) of (p, chain, draw)."""
    with np.errstate(all="ignore"):
        return np.sqrt(z.mean(2).var(1, ddof=1) / z.var(2, ddof=1).mean(1) + 1 - 1 / z.shape[2])
