"""Array helpers that several steps share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None

# A column is dependent when earlier ones explain all but this share of its variance.
# A Gram matrix holds about 16 digits, so this leaves 6 for the solution.
DEPENDENT = 1e-10
NORMAL_IQR = 1.349


def real(name: str, value: ArrayLike, *, check_finite: bool = True) -> Array:
    """Return `value` as a float64 array, or say why it cannot be one."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, got dtype {array.dtype}.")
    if np.ma.is_masked(value) or (check_finite and not np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite, but holds NaN or inf. Remove or mend those rows.")
    return array.astype(float, copy=False)


def unmasked(value: Any) -> Array:
    """Return an array with NaN for whatever is masked."""
    return np.ma.filled(value * 1.0, np.nan) if np.ma.is_masked(value) else np.asarray(value)


def evenly_spaced(n: int, most: int) -> Array:
    """Return at most `most` evenly spaced positions in range(n)."""
    return np.arange(n) if n <= most else (2 * np.arange(most) + 1) * n // (2 * max(most, 1))


def take_rows(x: Array, rows: Array) -> Array:
    """Return x[rows]. `take` is several times faster, but would first copy a strided array."""
    return x.take(rows, axis=0) if x.flags.c_contiguous else x[rows]


def product(a: Array, b: Array) -> Array:
    """Return a @ b. That holds Python's lock if the result is small, and `dot` copies a slice."""
    return np.dot(a, b) if a.flags.forc and b.flags.forc else a @ b


def independent_columns(covariance: Array) -> Array:
    """Return the columns that earlier columns do not explain, by a Cholesky that skips.

    Pivoting would be the usual tool, but the order carries meaning here: earlier
    columns matter more, and leading columns form the smaller sets of control variates.
    """
    factor = np.zeros_like(covariance)
    kept: list[int] = []
    for j in range(len(covariance)):
        rank = len(kept)
        left = covariance[j:, j] - factor[j:, :rank] @ factor[j, :rank]
        if left[0] > DEPENDENT * covariance[j, j]:
            factor[j:, rank] = left / np.sqrt(left[0])
            kept.append(j)
    return np.array(kept, dtype=int)


def tame(x: Array) -> Array:
    """Replace NaN and infinities in (n, d) by the finite extremes of their column."""
    finite = np.isfinite(x)
    if finite.all():
        return x
    finite[:, ~finite.any(0)] = True
    x = np.where(finite & ~np.isfinite(x), 0.0, x)
    low, high = x.min(0, where=finite, initial=np.inf), x.max(0, where=finite, initial=-np.inf)
    return np.fmin(np.fmax(x, low), high)


def location_scale(x: Array) -> tuple[Array, Array]:
    """Return a centre and a scale for each column of (n, d) that heavy tails do not move.

    A constant column gets scale inf, so that it standardises to zero.
    """
    ordered = np.sort(tame(x).T)
    low, centre, high = ordered[:, len(x) * np.arange(1, 4) // 4].T
    scale = (high - low) / NORMAL_IQR
    sd = (ordered - centre[:, None]).std(1)
    # Mostly tied values, as in a discrete variable or a stuck chain, have no usable IQR.
    scale = np.where(scale > 1e-3 * sd, scale, sd)
    return centre, np.where(scale > 0, scale, np.inf)


def standardise(x: Array, centre: Array, scale: Array) -> Array:
    """Return (x - centre) / scale, with 0 for what is not finite."""
    with np.errstate(all="ignore"):
        z = (x - centre) / scale
    z[~np.isfinite(z)] = 0
    return z


def robust_z(x: Array) -> Array:
    """Return (n, d) standardised by its own centre and scale."""
    return standardise(x := tame(x), *location_scale(x))


def squeezed(z: Array, far: float) -> Array:
    """Make z grow only as a logarithm beyond +-far, in place, so that no outlier rules a fit."""
    beyond = np.abs(z) > far
    z[beyond] = np.sign(z[beyond]) * (far + np.log1p(np.abs(z[beyond]) - far))
    return z


def whitener(x: Array, weights: Array | None = None) -> Array:
    """Return a (d, d) matrix that gives the rows of (n, d) unit covariance on their span.

    It standardises each column, then applies the inverse square root of the correlation.
    """
    shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
    centred = x - x[0]
    centred -= shares @ centred
    covariance = (centred.T * shares) @ centred
    sd = np.sqrt(covariance.diagonal())
    sd[sd == 0] = np.inf
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    spans = variances > DEPENDENT * len(sd)
    return (axes[:, spans] / np.sqrt(variances[spans])) @ axes[:, spans].T / sd[:, None]


def side_by_side(rows: int, *blocks: Array) -> Array:
    """Return blocks, each holding `rows` draws, as one float64 table."""
    flat = [block.reshape(rows, -1) for block in blocks]
    table = np.empty((rows, sum(block.shape[1] for block in flat)))
    return np.concatenate([table[:, :0], *flat], axis=1, out=table)
