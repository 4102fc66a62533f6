"""Chains cut in two, as both R-hat and the effective sample size want them.

A chain that drifts then looks like two chains that disagree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, batch_slices

BATCH = 16  # quantities at a time, so that their ranks or spectra stay in cache
SHORTEST_HALF = 2  # a shorter one has no variance


class SplitChains(NamedTuple):
    """The half chains of b quantities."""

    columns: Array  # (b,): which quantities
    halves: Array  # (b, 2 * chain, draw // 2)


def split_chains(values: Array) -> Iterator[SplitChains]:
    """Yield the half chains of values (chain, draw, p), a few quantities at a time.

    All first halves come first, and a chain of odd length loses its middle draw. Quantities that
    are constant or not finite are skipped, and so are all if a chain has fewer than four draws.
    """
    half = values.shape[1] // 2
    if half < SHORTEST_HALF:
        return
    for batch in batch_slices(values.shape[-1], BATCH):
        chains = values[..., batch].transpose(2, 0, 1)
        halves = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
        halves = np.ascontiguousarray(halves)
        least = halves.min(axis=(1, 2))
        greatest = halves.max(axis=(1, 2))
        usable = np.isfinite(least) & np.isfinite(greatest) & (least < greatest)
        if usable.any():
            yield SplitChains(batch.start + np.flatnonzero(usable), halves[usable])
