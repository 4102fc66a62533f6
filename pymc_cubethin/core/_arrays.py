"""Small array helpers that several steps share."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None

# A column is dependent when earlier ones explain all but this share of its variance.
# A Gram matrix holds about 16 digits, so this leaves 6 for the solution.
DEPENDENT = 1e-10


def unmasked(value: Any) -> Array:
    """Return a plain array, with NaN for whatever is masked."""
    if np.ma.is_masked(value):
        return np.ma.filled(value * 1.0, np.nan)
    return np.asarray(value)


def zero_if_not_finite(x: Array) -> Array:
    """Return x with 0 in place of NaN and infinities. It is copied only if it has any."""
    finite = np.isfinite(x)
    return x if finite.all() else np.where(finite, x, 0)


def constant_columns(x: Array) -> Array:
    """Mark the columns (d,) of x (n, d) that hold a single value. NaN equals nothing."""
    return (x == x[0]).all(axis=0)


def usable_columns(x: Array) -> Array:
    """Mark the columns (d,) of x (n, d) that are finite and vary."""
    return np.isfinite(x).all(axis=0) & ~constant_columns(x)


def evenly_spaced(n: int, most: int) -> Array:
    """Return range(n), or if that is longer than `most`, the middles of `most` equal parts."""
    if n <= most:
        return np.arange(n)
    return (2 * np.arange(most) + 1) * n // (2 * max(most, 1))


def spaced_with_ends(n: int, most: int) -> Array:
    """Return at most `most` evenly spaced positions in range(n), the first and last among them."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))


def evenly_spaced_among(mask: Array, most: int) -> Array:
    """Return the positions of at most `most` evenly spaced True entries of a mask (n,)."""
    if mask.all():
        return evenly_spaced(len(mask), most)
    positions = np.flatnonzero(mask)
    return positions[evenly_spaced(len(positions), most)]


def systematic_resample(weights: Array, size: int) -> Array:
    """Return `size` sorted positions, each about as often as its weight (n,) says.

    The weights must not be negative. The offset is one half, so nothing is random.
    """
    cumulative = weights.cumsum()
    return np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])


def as_index(mask: Array) -> Array | slice:
    """Return an index for the True entries of a mask (n,). If all are, it copies nothing."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def in_label_order(labels: Array) -> Array | slice:
    """Return an index for the rows whose label (n,) is not negative, sorted by label.

    In a time series they are sorted already, and the index may copy nothing.
    """
    rows = as_index(labels >= 0)
    if is_sorted(labels[rows]):
        return rows
    return np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]


def is_sorted(x: Array) -> bool:
    """Tell whether x (n,) never falls."""
    return bool((x[1:] >= x[:-1]).all())


def batch_slices(n: int, size: int) -> list[slice]:
    """Return slices that cut range(n) into batches of `size`, or of 1 if `size` is less."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, n, size)]


def adjacent_slices(widths: Iterable[int]) -> list[slice]:
    """Return where blocks of these widths lie when they stand side by side."""
    edges = accumulate(widths, initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def segments(labels: Array) -> list[tuple[int, slice]]:
    """Return each distinct value of sorted labels (n,), with the rows that have it."""
    if not len(labels):
        return []
    if labels[0] == labels[-1]:
        return [(int(labels[0]), slice(0, len(labels)))]
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    edges = [0, *changes.tolist(), len(labels)]
    return [(int(labels[start]), slice(start, stop)) for start, stop in pairwise(edges)]


def take_rows(x: Array, rows: Array) -> Array:
    """Return x[rows]. `take` is several times faster, but would first copy a strided array."""
    return x.take(rows, axis=0) if x.flags.c_contiguous else x[rows]


def product(a: Array, b: Array) -> Array:
    """Return the matrix product, in the way that lets other threads work meanwhile.

    `a @ b` holds the GIL when its result is small. `np.dot` frees it, but copies a strided
    argument.
    """
    both_contiguous = a.flags.forc and b.flags.forc
    return np.dot(a, b) if both_contiguous else a @ b


def joined(*tables: Array) -> Array:
    """Join tables (n, ...) column by column."""
    return np.hstack(tables)


def side_by_side(rows: int, *blocks: Array) -> Array:
    """Return blocks of shape (rows, ...), each flattened, as the columns of one float64 table."""
    flat = [block.reshape(rows, -1) for block in blocks]
    table = np.empty((rows, sum(block.shape[1] for block in flat)))
    no_columns = table[:, :0]  # so that there is something to join when there are no blocks
    return np.concatenate([no_columns, *flat], axis=1, out=table)


def independent_columns(covariance: Array) -> Array:
    """Return the columns that earlier columns do not explain, given their covariance (J, J).

    This is a Cholesky factorisation that skips a column whose residual variance vanishes.
    Pivoting would be the usual tool, but the order carries meaning here: earlier columns matter
    more, and leading columns form the smaller sets of control variates.
    """
    factor = np.zeros_like(covariance)
    kept: list[int] = []
    for j in range(len(covariance)):
        rank = len(kept)
        residual = covariance[j:, j] - factor[j:, :rank] @ factor[j, :rank]
        if residual[0] > DEPENDENT * covariance[j, j]:
            factor[j:, rank] = residual / np.sqrt(residual[0])
            kept.append(j)
    return np.array(kept, dtype=int)
