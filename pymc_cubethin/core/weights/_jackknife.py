"""The regression refitted with each block of draws held out.

Blocks are contiguous, so the spread of the refits allows for autocorrelation. It chooses
the set of control variates and gives the error bars.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import Chains, Chunk
from .._passes import label_blocks, runs, where
from ..control_variates._basis import Basis
from ._regression import Moments, gram

BLOCKS = 20  # long enough to be nearly independent, many enough to estimate a variance
PROBED = 48  # coordinates; more would not change which set wins
PROBE_LIMIT = 5  # in sd, so that one outlier does not decide
PROBE_CUTS = (-1.5, 0.0, 1.5)


@dataclass(frozen=True)
class Jackknife:
    """The moments of control variates and probes, block by block."""

    labels: Array  # (N,): each row's block, or -1 for burn-in and padding
    grams: Array  # (block, 1 + J, 1 + J + F)
    shift: Array  # (J,)
    kinds: Array  # (F,): 0 for a mean, 1 for a square, 2 for a tail area
    variances: Array  # (F,): of the probes

    @classmethod
    def accumulated(cls, chains: Chains, live: Array, pilot: Chunk, basis: Basis) -> "Jackknife":
        """Make one pass over the chains."""
        variances = _probes(basis, pilot).var(0)
        kinds = np.repeat([0, 1, *[2] * len(PROBE_CUTS)], len(variances) // (2 + len(PROBE_CUTS)))
        shift = np.median(basis(pilot[evenly(len(pilot.draws), BLOCKS)]), axis=0)
        count = min(BLOCKS, int(np.count_nonzero(live)))
        labels = label_blocks(live, count)
        grams = np.zeros((count, 1 + len(shift), 1 + len(shift) + len(kinds)))
        task = partial(_block_grams, basis, shift)
        for part in chains.passes.run(task, chains.chunks, chains.passes.split(labels)):
            for block, value in part:
                grams[block] += value
        return cls(labels, grams, shift, kinds, variances)

    @property
    def whole(self) -> Moments:
        return Moments(self.grams.sum(0), self.shift)

    def held_out(self) -> Iterator[Moments]:
        """Yield the moments without each block in turn; a single block stands for itself."""
        # Subtracting a block from the total would cancel badly when it holds a transient.
        count = len(self.grams)
        for others in 1 - np.eye(count) * (count > 1):
            yield Moments(np.tensordot(others, self.grams, 1), self.shift)


def jackknife_variance(held_out: Array) -> Array:
    """Return the variance of an estimate, from its held-out values along the first axis."""
    return (len(held_out) - 1) * held_out.var(0)


def squared_error(whole: Array, held_out: Array) -> Array:
    """Return variance plus squared bias. Fitting J control variates biases by about J / N."""
    bias = (len(held_out) - 1) * (held_out.mean(0) - whole)
    return jackknife_variance(held_out) + bias**2


def _probes(basis: Basis, chunk: Chunk) -> Array:
    """Return stand-ins (n, F) for what users estimate: means, squares and tail areas."""
    z = basis.standardised(chunk, evenly(len(basis.centre), PROBED)).T
    z = np.fmax(np.minimum(z, PROBE_LIMIT), -PROBE_LIMIT)  # fmax also replaces NaN
    return np.vstack([z, z * z, *(z <= cut for cut in PROBE_CUTS)]).T


def _block_grams(
    basis: Basis, shift: Array, chunk: Chunk, labels: Array
) -> list[tuple[int, Array]]:
    live = where(labels >= 0)
    h, f = basis(chunk[live]), _probes(basis, chunk[live])
    h -= shift
    return [(block, gram(h[rows], f[rows])) for block, rows in runs(labels[live])]
