"""The regression refitted with each block of draws held out.

Blocks are contiguous, so the spread of the refits allows for autocorrelation. It chooses
the set of control variates and gives the error bars.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array, evenly_spaced
from .._chains import Chains, Chunk
from .._passes import label_blocks, runs, where
from ..control_variates._basis import Basis
from ._regression import Moments, gram

BLOCKS = 20  # long enough to be nearly independent, many enough to estimate a variance
PROBED = 48  # coordinates; more would not change which set wins
FAR = 10.0  # in sd; one outlier must not decide
MOST_BATCHES, BATCH_ROWS, FEWEST_BATCHES = 240, 8, 40
TRIAL_ROWS = 2**15  # enough to choose the set; a run this long can afford the largest
PROBE_CUTS = (-1.5, 0.0, 1.5)


@dataclass(frozen=True)
class Jackknife:
    """The moments of control variates and probes, block by block."""

    labels: Array  # (N,): each row's block, or -1 for burn-in and padding
    grams: Array  # (block, 1 + J, 1 + J + F)
    shift: Array  # (J,)
    kinds: Array  # (F,): 0 for a mean, 1 for a square, 2 for a tail area
    variances: Array  # (F,): of the probes
    batch_means: Array  # (batch, J): over shorter stretches, for the test of means
    trial: Array | None  # in a long run, `grams` lacks the probes, and this has them for some rows

    @classmethod
    def accumulated(cls, chains: Chains, live: Array, pilot: Chunk, basis: Basis) -> "Jackknife":
        """Make one pass over the chains."""
        probed = evenly_spaced(len(basis.centre), PROBED)
        probes = partial(_probes, basis, probed, np.array(FAR))
        variances = probes(pilot).var(0)
        kinds = np.repeat([0, 1, *[2] * len(PROBE_CUTS)], len(probed))
        shift = _shift(basis(pilot[evenly_spaced(len(pilot.draws), BLOCKS)]))
        batches, per_block = label_batches(live)
        count = int(batches.max()) + 1
        n, J = int(np.count_nonzero(live)), len(shift)
        stride = max(n // TRIAL_ROWS - 1, 0) | 1  # odd, unlike most periods
        sums, probed_grams = (
            np.zeros((count, J)),
            np.zeros((count // per_block, 1 + J, 1 + J + len(kinds))),
        )
        grams = np.zeros_like(probed_grams[..., : 1 + J]) if stride > 1 else probed_grams
        task = partial(_block_grams, basis, probes, shift, per_block, stride)
        for first, some, parts in chains.passes.map(
            task, chains.chunks, chains.passes.split(batches)
        ):
            sums[first : first + len(some)] += some
            for block, *values in parts:
                for total, value in zip((probed_grams, grams), values, strict=False):
                    total[block] += value
        labels, means = (batches // per_block).astype(np.int8), sums * count / n + shift
        return cls(
            labels, grams, shift, kinds, variances, means, probed_grams if stride > 1 else None
        )

    @cached_property
    def probing(self) -> "Jackknife":
        """The moments that hold the probes."""
        return self if self.trial is None else replace(self, grams=self.trial)

    @cached_property
    def whole(self) -> Moments:
        return Moments(self.grams.sum(0), self.shift)

    def held_out(self) -> Iterator[Moments]:
        """Yield the moments without each block in turn; a single block stands for itself."""
        count, total = len(self.grams), self.whole.gram
        for k, own in enumerate(self.grams):
            # Subtracting a block from the total would cancel badly when it holds a transient.
            if (own.diagonal() > 0.9 * total.diagonal()).any():
                others = (np.arange(count) != k) | (count == 1)
                yield Moments(self.grams[others].sum(0), self.shift)
            else:
                yield Moments(total - own, self.shift)


def label_batches(live: Array) -> tuple[Array, int]:
    """Number the live rows by batch, and say how many batches make a block."""
    n = int(np.count_nonzero(live))
    wanted = min(n, max(FEWEST_BATCHES, min(MOST_BATCHES, n // BATCH_ROWS)))
    per_block = max(wanted // BLOCKS, 1)
    return label_blocks(live, min(n, BLOCKS * per_block)), per_block


def jackknife_variance(held_out: Array) -> Array:
    """Return the variance of an estimate, from its held-out values along the first axis."""
    return (len(held_out) - 1) * held_out.var(0)


def squared_error(whole: Array, held_out: Array) -> Array:
    """Return variance plus squared bias. Fitting J control variates biases by about J / N."""
    bias = (len(held_out) - 1) * (held_out.mean(0) - whole)
    return jackknife_variance(held_out) + bias**2


def _shift(h: Array) -> Array:
    """Return each column's median, if it is so far from zero that sums of squares would cancel."""
    low, median, high = np.sort(h, axis=0)[len(h) * np.arange(1, 4) // 4]
    return np.where(np.abs(median) < 3 * (high - low), 0, median)


def _probes(basis: Basis, probed: Array, limits: Array, chunk: Chunk) -> Array:
    """Return stand-ins (n, F) for what users estimate: means, squares and tail areas."""
    z = basis.standardised(chunk, probed).T
    result = np.empty((2 + len(PROBE_CUTS), *z.shape))
    z = np.fmax(np.minimum(z, limits, out=z), -limits, out=result[0])  # which also replaces NaN
    np.square(z, out=result[1])
    np.less_equal(z, np.reshape(PROBE_CUTS, (-1, 1, 1)), out=result[2:], casting="unsafe")
    return result.reshape(-1, z.shape[1]).T


def _block_grams(
    basis: Basis,
    probes: Callable[[Chunk], Array],
    shift: Array,
    per_block: int,
    stride: int,
    chunk: Chunk,
    batches: Array,
) -> tuple[int, Array, list[list[Any]]]:
    """Return the first batch, the sums of h over each batch from it, and each block's moments.

    Those with the probes are over one row in `stride`. If that skips any, those over all follow.
    """
    live = where(batches >= 0)
    if not len(batches := batches[live]):
        return 0, np.empty((0, len(shift))), []
    with np.errstate(all="ignore"):  # what is not finite is for the test of means to find
        chunk = chunk[live]
        h = basis(chunk)
        for j in np.flatnonzero(shift):
            h[:, j] -= shift[j]
        sums = np.array([np.einsum("ij->j", h[rows]) for _, rows in runs(batches)])
        first, blocks = int(batches[0]), []
        owner = (first + np.arange(len(sums))) // per_block
        for block, rows in runs(batches // per_block):
            some, total = slice(rows.start, rows.stop, stride), sums[owner == block].sum(0)
            f = probes(chunk[some])
            if stride == 1:
                blocks.append([block, gram(h[rows], f, total)])
            else:
                blocks.append(
                    [block, gram(np.asfortranarray(h[some]), f), gram(h[rows], h[rows, :0], total)]
                )
    return first, sums, blocks
