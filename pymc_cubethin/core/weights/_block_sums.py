"""The one pass over the draws that sums all that the choice of control variates needs.

It gives the batch means of the control variates, for the test that their mean is zero, and the Gram
matrix of each block of draws, for the jackknife (see `control_variates/_batches.py`).

To compare sets of control variates we need something to estimate with them. So the Gram matrices
also hold the products with some *test functions*, which stand for what users estimate: the mean,
the square and three tail areas of each standardised coordinate.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, evenly_spaced, in_label_order, segments
from .._chains import Chains, Chunk
from ..control_variates._basis import Basis
from ..control_variates._batches import Batches, sums_by_batch
from ._jackknife import Jackknife
from ._regression import gram_matrix

TESTED_COORDINATES = 48  # more would not change which set wins
TAIL_CUTS = (-1.5, 0.0, 1.5)  # in sd
CLIPPED = 10.0  # in sd; one outlier must not decide, but a tight cut hides what polynomials gain
TESTED_ROWS = 2**15  # enough to choose a set; a trace this long can afford the largest
SHIFT_ROWS = 20  # enough for a rough median
FAR_FROM_ZERO = 3  # in interquartile ranges; further out, sums of squares begin to cancel

MEAN, SQUARE, TAIL_AREA = range(3)  # the kinds of test function


@dataclass(frozen=True)
class BlockSums:
    """The sums for one basis of J control variates, and F test functions."""

    blocks: Array  # (N,): each row's block, or -1 for burn-in and padding
    batch_means: Array  # (batch, J)
    jackknife: Jackknife  # over all rows after burn-in
    with_tests: Jackknife  # with the test functions; in a long trace, over some rows only
    test_kinds: Array  # (F,)
    test_variances: Array  # (F,)

    @classmethod
    def of(cls, chains: Chains, batches: Batches, pilot: Chunk, basis: Basis) -> "BlockSums":
        """Make the pass."""
        tested = evenly_spaced(len(basis.centre), TESTED_COORDINATES)
        kinds = np.repeat([MEAN, SQUARE, *[TAIL_AREA] * len(TAIL_CUTS)], len(tested))
        variances = _test_functions(basis, tested, pilot).var(axis=0)
        shift = _shift(basis(pilot[evenly_spaced(len(pilot.draws), SHIFT_ROWS)]))
        stride = max(batches.n_rows // TESTED_ROWS - 1, 0) | 1  # odd, unlike most periods

        J = basis.size
        sums = np.zeros((batches.n_batches, J))
        grams = np.zeros((batches.n_blocks, 1 + J, 1 + J)) if stride > 1 else None
        grams_with_tests = np.zeros((batches.n_blocks, 1 + J, 1 + J + len(kinds)))
        task = partial(_chunk_sums, basis, tested, shift, batches.per_block, stride)
        labels = chains.passes.split(batches.labels)
        for part in chains.passes.map(task, chains.chunks, labels, chains.weights_by_chunk()):
            _add(sums, part.batch_sums)
            _add(grams_with_tests, part.grams_with_tests)
            if grams is not None:
                _add(grams, part.grams)

        with_tests = Jackknife(grams_with_tests, shift)
        return cls(
            blocks=(batches.labels // batches.per_block).astype(np.int8),
            batch_means=batches.means(sums) + shift,
            jackknife=with_tests if grams is None else Jackknife(grams, shift),
            with_tests=with_tests,
            test_kinds=kinds,
            test_variances=variances,
        )


class _ChunkSums(NamedTuple):
    """One chunk's share, by the number of the batch or block."""

    batch_sums: dict[int, Array]
    grams_with_tests: dict[int, Array]  # over one row in `stride`
    grams: dict[int, Array]  # over all rows, if that is more


def _chunk_sums(
    basis: Basis,
    tested: Array,
    shift: Array,
    per_block: int,
    stride: int,
    chunk: Chunk,
    batches: Array,
    weights: Array | None,
) -> _ChunkSums:
    after_burn_in = in_label_order(batches)
    batches = batches[after_burn_in]
    if not len(batches):
        return _ChunkSums({}, {}, {})
    chunk = chunk[after_burn_in]

    def weights_at(rows: slice) -> Array | None:
        return None if weights is None else weights[after_burn_in][rows]

    with np.errstate(all="ignore"):  # what is not finite is for the test of means to find
        h = basis(chunk)
        for j in np.flatnonzero(shift):
            h[:, j] -= shift[j]
        weighted = h if weights is None else h * weights[after_burn_in, None]
        result = _ChunkSums(sums_by_batch(weighted, batches), {}, {})

        for block, rows in segments(batches // per_block):
            in_block = [sums for b, sums in result.batch_sums.items() if b // per_block == block]
            block_sum = np.sum(in_block, axis=0)
            strided = slice(rows.start, rows.stop, stride)
            f = _test_functions(basis, tested, chunk[strided])
            if stride == 1:
                result.grams_with_tests[block] = gram_matrix(
                    h[rows], f, block_sum, weights_at(rows)
                )
            else:
                some = np.asfortranarray(h[strided])
                result.grams_with_tests[block] = gram_matrix(some, f, None, weights_at(strided))
                result.grams[block] = gram_matrix(h[rows], None, block_sum, weights_at(rows))
    return result


def _add(totals: Array, parts: dict[int, Array]) -> None:
    for index, part in parts.items():
        totals[index] += part


def _test_functions(basis: Basis, coordinates: Array, chunk: Chunk) -> Array:
    """Return (n, F): each of these coordinates, then their squares, then each tail indicator."""
    z = basis.standardised(chunk, coordinates).T
    f = np.empty((2 + len(TAIL_CUTS), *z.shape))
    np.minimum(z, CLIPPED, out=z)
    z = np.fmax(z, -CLIPPED, out=f[0])  # which also replaces NaN
    np.square(z, out=f[1])
    np.less_equal(z, np.reshape(TAIL_CUTS, (-1, 1, 1)), out=f[2:], casting="unsafe")
    return f.reshape(-1, z.shape[1]).T


def _shift(h: Array) -> Array:
    """Return the median of each column of h (n, J) if it is far from zero, and otherwise 0."""
    lower, median, upper = np.sort(h, axis=0)[len(h) * np.arange(1, 4) // 4]
    return np.where(np.abs(median) < FAR_FROM_ZERO * (upper - lower), 0, median)
