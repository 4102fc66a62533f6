"""Contiguous stretches of the draws after burn-in, through the chains laid end to end.

The means of long stretches are nearly independent, so their spread gives an error that allows for
autocorrelation. There are two lengths. The test of means uses up to 240 *batches*. The jackknife
uses 20 *blocks*, each a whole number of batches, so that one pass serves both. Draws that are no
time series are laid out in random order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, in_label_order
from .._chains import Chains, Chunk
from .._sample_weights import SampleWeights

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
    total_weight: float  # of those rows

    @classmethod
    def of(cls, after_burn_in: Array, weights: SampleWeights | None = None) -> "Batches":
        """Cut the rows that a mask (N,) marks."""
        n = int(np.count_nonzero(after_burn_in))
        wanted = min(n, int(np.clip(n // BATCH_ROWS, FEWEST_BATCHES, MOST_BATCHES)))
        per_block = max(wanted // BLOCKS, 1)
        n_batches = min(n, BLOCKS * per_block)

        sizes = np.diff(np.arange(n_batches + 1) * n // n_batches)
        labels = np.full(len(after_burn_in), -1, dtype=np.int16)
        rows = after_burn_in if weights is None else weights.in_order(np.flatnonzero(after_burn_in))
        labels[rows] = np.repeat(np.arange(n_batches, dtype=np.int16), sizes)
        total_weight = n if weights is None else weights.values[rows].sum()
        return cls(labels, n_batches, per_block, n, total_weight)

    @property
    def n_blocks(self) -> int:
        return self.n_batches // self.per_block

    def means(self, sums: Array) -> Array:
        """Return the means (batch, J) from such sums. Their average is the mean of all rows."""
        return sums * self.n_batches / self.total_weight


def mean_by_batch(chains: Chains, batches: Batches, function: Callable[[Chunk], Array]) -> Array:
    """Return the means (batch, J) of a function (n, J) of the chunks, in a pass of their own."""
    sums: list[Any] = [0.0] * batches.n_batches
    arguments = chains.chunks, chains.passes.split(batches.labels), chains.weights_by_chunk()
    with np.errstate(all="ignore"):
        for of_chunk in chains.passes.map(partial(_chunk_sums, function), *arguments):
            for batch, total in of_chunk.items():
                sums[batch] = sums[batch] + total
    return batches.means(np.array(sums))


def sums_by_batch(h: Array, labels: Array) -> dict[int, Array]:
    """Return the sum (J,) of h (n, J) over each batch among the sorted labels (n,)."""
    starts = np.append(0, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    sums = np.add.reduceat(h.T, starts, axis=1).T
    return dict(zip(labels[starts].tolist(), sums, strict=True))


def _chunk_sums(
    function: Callable[[Chunk], Array], chunk: Chunk, labels: Array, weights: Array | None
) -> dict[int, Array]:
    rows = in_label_order(labels)
    if not len(labels[rows]):
        return {}
    with np.errstate(all="ignore"):
        h = function(chunk[rows])
        return sums_by_batch(h if weights is None else h * weights[rows, None], labels[rows])
