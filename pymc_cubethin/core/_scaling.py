"""Standardising that withstands heavy tails, ties and values that are not finite; whitening."""

from typing import NamedTuple

import numpy as np

from ._arrays import Array

NORMAL_IQR = 1.349  # the interquartile range of a standard normal
LEAST_IQR = 1e-3  # in sd; below it most values tie, as in a discrete variable or a stuck chain
FAR = 4.0  # in sd; hardly one normal draw in 15,000 is further out
LEAST_VARIANCE = 1e-9  # as a share of the largest; a direction with less holds only rounding


class LocationScale(NamedTuple):
    """A centre (d,) and a scale (d,) for each column. A constant column has an infinite scale."""

    centre: Array
    scale: Array

    def standardise(self, x: Array) -> Array:
        """Return (x - centre) / scale for x (n, d), with 0 wherever that is not finite."""
        with np.errstate(all="ignore"):
            z = (x - self.centre) / self.scale
        z[~np.isfinite(z)] = 0
        return z


def location_scale(x: Array) -> LocationScale:
    """Return the median and the IQR, scaled to a normal's sd, of each column of x (n, d).

    Where the IQR is negligible beside the sd, as through ties, the scale is the sd.
    """
    ordered = np.array(clip_to_finite(x).T, order="C")
    ordered.sort()
    quartile_ranks = len(x) * np.arange(1, 4) // 4
    lower, median, upper = ordered[:, quartile_ranks].T
    scale = (upper - lower) / NORMAL_IQR
    may_be_tied = scale <= LEAST_IQR * (ordered[:, -1] - ordered[:, 0])
    if may_be_tied.any():
        with np.errstate(over="ignore"):
            sd = (ordered - median[:, None]).std(axis=1)
        scale = np.where(scale > LEAST_IQR * sd, scale, sd)
    return LocationScale(median, np.where(scale > 0, scale, np.inf))


def robust_z(x: Array) -> Array:
    """Return x (n, d) standardised by the medians and IQRs of its columns."""
    x = clip_to_finite(x)
    return location_scale(x).standardise(x)


def clip_to_finite(x: Array) -> Array:
    """Return x (n, d) with each infinity moved to the finite extreme of its column.

    NaN goes to the least value. A column with no finite value becomes zero.
    """
    finite = np.isfinite(x)
    if finite.all():
        return x
    empty = ~finite.any(axis=0)
    x = np.where(empty, 0.0, x)
    finite[:, empty] = True
    least = x.min(axis=0, where=finite, initial=np.inf)
    greatest = x.max(axis=0, where=finite, initial=-np.inf)
    return np.fmin(np.fmax(x, least), greatest)


def soft_clip(z: Array, far: float = FAR) -> Array:
    """Make z grow only as a logarithm beyond ±far, in place, so that no outlier rules a fit."""
    beyond = np.abs(z) > far
    excess = np.abs(z[beyond]) - far
    z[beyond] = np.sign(z[beyond]) * (far + np.log1p(excess))
    return z


class PrincipalAxes(NamedTuple):
    """The r directions in which some points vary, from the least variance to the most."""

    axes: Array  # (d, r), orthonormal
    sd: Array  # (r,): along each

    @classmethod
    def of(cls, covariance: Array) -> "PrincipalAxes":
        """Return the eigenvectors of a covariance (d, d), without those of its null space."""
        variances, axes = np.linalg.eigh(np.atleast_2d(covariance))
        varies = variances > LEAST_VARIANCE * variances.max(initial=0)
        return cls(axes[:, varies], np.sqrt(variances[varies]))

    @property
    def whitening(self) -> Array:
        """The map (d, r) from the points to their principal components, each with sd 1."""
        return self.axes / self.sd


def whitener(x: Array, weights: Array | None = None) -> Array:
    """Return W (d, d) such that x @ W has unit covariance on the span of the rows of x (n, d).

    W = diag(1 / sd) R^(-1/2), where R is the correlation under the optional weights (n,). The
    symmetric root keeps each whitened column as close as it can be to the original one.
    """
    shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
    centred = x - x[0]  # which makes a constant column exactly zero
    centred -= shares @ centred
    covariance = (centred.T * shares) @ centred
    sd = np.sqrt(covariance.diagonal())
    sd[sd == 0] = np.inf
    principal = PrincipalAxes.of(covariance / np.outer(sd, sd))
    return principal.whitening @ principal.axes.T / sd[:, None]
