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
    chains, n = 2 * len(values), values.shape[1] // 2
    normal, chain = _normal(np.arange(chains * n), chains * n), np.repeat(np.arange(chains), n)
    for columns, split in split_batches(values):
        for column, x in zip(columns, split.reshape(len(split), -1), strict=True):
            order = x.argsort()
            x, owner, middle = x[order], chain[order], len(x) // 2
            folded = np.abs(x - (x[middle - 1] + x[middle]) / 2)
            order = folded.argsort(kind="stable")  # which merges the two sorted runs
            tail = _ratio(folded[order], owner[order], normal, n)
            result[column] = np.fmax(_ratio(x, owner, normal, n), tail)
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


def _normal(ranks: Array, size: int) -> Array:
    """Return the normal scores of ranks that count from 0."""
    return ndtri((ranks + 5 / 8) / (size + 1 / 4))


def _ratio(ordered: Array, chain: Array, z: Array, n: int) -> float:
    """Return the classical R-hat of sorted values' normal scores, which are `z` if none tie."""
    if len(tied := np.flatnonzero(ordered[1:] == ordered[:-1])):
        breaks = tied[1:] != tied[:-1] + 1
        first, last = tied[np.append(True, breaks)], tied[np.append(breaks, True)] + 1
        z = z.copy()
        z[tied] = z[tied + 1] = np.repeat(_normal((first + last) / 2, len(z)), last - first)
    means = np.bincount(chain, z) / n
    z = z - means[chain]
    within, between = z @ z / (n - 1), means - means.sum() / len(means)
    with np.errstate(all="ignore"):
        return np.sqrt(between @ between / (1 - 1 / len(means)) / within + 1 - 1 / n)
