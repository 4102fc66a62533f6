"""The regression refitted with each block of draws held out.

Blocks are contiguous, so the spread of the refits allows for autocorrelation. It chooses
the set of control variates and gives the error bars.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, evenly
from .._chains import TIERS, Chains, Chunk
from .._passes import label_blocks, runs, where
from ..control_variates._basis import Basis
from ._regression import Moments, gram

BLOCKS = 20  # long enough to be nearly independent, many enough to estimate a variance
PROBED = 48  # coordinates; more would not change which set wins
# In sd. Where tails are heavy, one outlier must not decide. Where they are light, a cut would hide
# what the polynomial sets gain.
HEAVY, LIGHT = 5, 20
PROBE_CUTS = (-1.5, 0.0, 1.5)


@dataclass(frozen=True)
class Jackknife:
    """The moments of control variates and probes, block by block."""

    labels: Array  # (N,): each row's block, or -1 for burn-in and padding
    grams: Array  # (block, 1 + J, 1 + J + F)
    shift: Array  # (J,)
    kinds: Array  # (F,): 0 for a mean, 1 for a square, 2 for a tail area; 3 more in a second group
    variances: Array  # (F,): of the probes

    @classmethod
    def accumulated(cls, chains: Chains, live: Array, pilot: Chunk, basis: Basis) -> "Jackknife":
        """Make one pass over the chains."""
        probed, group = _probed(chains, len(basis.centre))
        reach = np.abs(basis.standardised(pilot, probed)).max(0)
        probes = partial(_probes, basis, probed, np.where(reach < LIGHT / 2, LIGHT, HEAVY)[:, None])
        variances = probes(pilot).var(0)
        kinds = np.add.outer([0, 1, *[2] * len(PROBE_CUTS)], 3 * group).ravel()
        shift = np.median(basis(pilot[evenly(len(pilot.draws), BLOCKS)]), axis=0)
        count = min(BLOCKS, int(np.count_nonzero(live)))
        labels = label_blocks(live, count)
        grams = np.zeros((count, 1 + len(shift), 1 + len(shift) + len(kinds)))
        task = partial(_block_grams, basis, probes, shift)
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


def _probed(chains: Chains, d: int) -> tuple[Array, Array]:
    """Return the coordinates to probe, in two groups if labels might drown the rest."""
    k = len(chains.legend.scored) if set(TIERS) & set(chains.legend.kinds) else 0
    first = evenly(k, PROBED // 2)
    probed = np.append(first, k + evenly(d - k, PROBED - len(first)))
    return probed, probed >= k


def _probes(basis: Basis, probed: Array, limits: Array, chunk: Chunk) -> Array:
    """Return stand-ins (n, F) for what users estimate: means, squares and tail areas."""
    z = basis.standardised(chunk, probed).T
    z = np.fmax(np.minimum(z, limits), -limits)  # fmax also replaces NaN
    return np.vstack([z, z * z, *(z <= cut for cut in PROBE_CUTS)]).T


def _block_grams(
    basis: Basis, probes: Callable[[Chunk], Array], shift: Array, chunk: Chunk, labels: Array
) -> list[tuple[int, Array]]:
    live = where(labels >= 0)
    h, f = basis(chunk[live]), probes(chunk[live])
    h -= shift
    return [(block, gram(h[rows], f[rows])) for block, rows in runs(labels[live])]
