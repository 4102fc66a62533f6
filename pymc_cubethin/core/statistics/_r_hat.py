"""The rank-normalised split R-hat of Vehtari et al. (2021), for many quantities at once.

It gives ArviZ's numbers. ArviZ takes one quantity at a time, which would cost as much as
the refinement does.
"""

import numpy as np
from scipy.special import ndtri

from .._arrays import Array

BATCH = 16  # quantities whose ranks stay in cache


def r_hat(values: Array) -> Array:
    """Return R-hat (p,) of values (chain, draw, p); NaN where they are constant or not finite."""
    chains, draws, p = values.shape
    result, half = np.full(p, np.nan), draws // 2
    if chains < 2 or half < 2:
        return result
    n = 2 * chains * half
    normal = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))  # by twice the rank from 0
    usable = np.flatnonzero(np.isfinite(values).all((0, 1)) & (values != values[0, 0]).any((0, 1)))
    for start in range(0, len(usable), BATCH):
        columns = usable[start : start + BATCH]
        some = values[..., columns]
        x = np.concatenate([some[:, :half], some[:, -half:]]).reshape(n, -1).T.copy()
        folded = np.abs(x - np.median(x, axis=1, keepdims=True))
        bulk, tail = (
            _ratio(normal[_twice_ranks(y)].reshape(len(x), -1, half)) for y in (x, folded)
        )
        result[columns] = np.fmax(bulk, tail)
    return result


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
