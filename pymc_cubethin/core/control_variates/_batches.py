"""Contiguous stretches of the draws after burn-in, through the chains laid end to end.

The means of long stretches are nearly independent, so their spread gives an error that allows for
autocorrelation. There are two lengths. The test of means uses up to 240 *batches*. The jackknife
uses 20 *blocks*, each a whole number of batches, so that one pass serves both.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, as_index
from .._chains import Chains, Chunk
from ._basis import Basis

BLOCKS = 20  # long enough to be nearly independent, and many enough to estimate a variance
MOST_BATCHES = 240  # more would not sharpen the test
FEWEST_BATCHES = 40  # a short trace gets these even if each has only a draw or two
BATCH_ROWS = 8  # the least in a batch, between those limits; averaging tames a long tail


class Batches(NamedTuple):
    """Batches of equal size."""

    labels: Array  # (N,): each row's batch, or -1 for burn-in and padding
    n_batches: int
    per_block: int
    n_rows: int  # in all of them

    @classmethod
    def of(cls, after_burn_in: Array) -> "Batches":
        """Cut the rows that a mask (N,) marks."""
        n = int(np.count_nonzero(after_burn_in))
        wanted = min(n, int(np.clip(n // BATCH_ROWS, FEWEST_BATCHES, MOST_BATCHES)))
        per_block = max(wanted // BLOCKS, 1)
        n_batches = min(n, BLOCKS * per_block)

        sizes = np.diff(np.arange(n_batches + 1) * n // n_batches)
        labels = np.full(len(after_burn_in), -1, dtype=np.int16)
        labels[after_burn_in] = np.repeat(np.arange(n_batches, dtype=np.int16), sizes)
        return cls(labels, n_batches, per_block, n)

    @property
    def n_blocks(self) -> int:
        return self.n_batches // self.per_block

    def means(self, sums: Array) -> Array:
        """Return the means (batch, J) from such sums. Their average is the mean of all rows."""
        return sums * self.n_batches / self.n_rows


def batch_means(chains: Chains, batches: Batches, basis: Basis) -> Array:
    """Return the means (batch, J) of the control variates, in a pass of their own."""
    sums = np.zeros((batches.n_batches, basis.size))
    labels = chains.passes.split(batches.labels)
    with np.errstate(all="ignore"):
        for of_chunk in chains.passes.map(partial(_chunk_sums, basis), chains.chunks, labels):
            for batch, total in of_chunk.items():
                sums[batch] += total
    return batches.means(sums)


def sums_by_batch(h: Array, labels: Array) -> dict[int, Array]:
    """Return the sum (J,) of h (n, J) over each batch among the sorted labels (n,)."""
    if not len(labels):
        return {}
    starts = np.append(0, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    sums = np.add.reduceat(h.T, starts, axis=1).T
    return dict(zip(labels[starts].tolist(), sums, strict=True))


def _chunk_sums(basis: Basis, chunk: Chunk, labels: Array) -> dict[int, Array]:
    rows = as_index(labels >= 0)
    with np.errstate(all="ignore"):
        return sums_by_batch(basis(chunk[rows]), labels[rows])
