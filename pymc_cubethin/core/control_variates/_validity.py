"""Test, from the draws alone, that control variates have mean zero.

One that does not drags the weighted mean away from the truth, and nothing else shows it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array
from .._chains import PRODUCTS, TIERS, Chains, Chunk, Metadata
from .._passes import runs, where
from ..diagnostics._ess import autocorrelation_time, autocovariances
from ..weights._jackknife import label_batches
from ._basis import Basis

FALSE_ALARMS = 2e-4  # per call, nominally; skewed and heavy-tailed columns raise the real rate
FEWEST_MEANS = 32  # for a test
DRAWS_PER_PARTIAL_TEST = 20  # effective draws; with fewer, fitting the others distorts a column
LARGEST_OFFSET = 100.0  # in sd; a column that hardly varies would give any number
RIDGE = 1e-6  # above the rounding of float32 input, so that it is not mistaken for a signal


@dataclass(frozen=True)
class Offenders:
    """The variables whose control variates fail."""

    broken: list[str]  # not finite
    biased: dict[str, float]  # the largest mean that is not zero, in its column's sd


def offenders(legend: Metadata, pilot: Chunk, basis: Basis, means: Array) -> Offenders:
    """Test every column of a basis whose columns each have one owner, by its batch means."""
    owners, mixed = basis.owners(legend.ready, legend.scored)
    finite = np.isfinite(means).all(0)
    broken = np.unique(owners[~finite & ~mixed]).tolist()
    kinds = np.array(
        [legend.kinds[j] for j in basis.ready] + [""] * (len(owners) - len(basis.ready))
    )
    # Products are right if their factors are, and too heavy-tailed to test in their hundreds.
    usable = np.flatnonzero(finite & ~np.isin(owners, broken) & (kinds != PRODUCTS))
    if len(means) < FEWEST_MEANS or not len(usable):
        return Offenders(broken, {})

    with np.errstate(all="ignore"):
        sample = basis(pilot)[:, usable]
        means, owners, mixed, sd = means[:, usable], owners[usable], mixed[usable], sample.std(0)
        evidence, variance = _evidence(means)
        effective = np.median(np.nan_to_num(sd**2 / variance, posinf=0)[~mixed])
        offsets = np.fmin(np.abs(means.mean(0)) / sd, LARGEST_OFFSET)
    guilty: dict[str, float] = {}

    def blame(columns: Array, offsets: Array) -> None:
        for name, offset in zip(owners[columns].tolist(), offsets.tolist(), strict=True):
            guilty[name] = max(offset, guilty.get(name, 0))

    blame(failed := (evidence > 1) & ~mixed, offsets[failed])

    # Where scores are correlated, a fault can be small beside a column's own noise and yet
    # large beside what the other columns leave of it, which is what moves the weights.
    # Derived columns are right by construction, and leave little of each other but rare values.
    derived = np.isin(kinds[usable], TIERS)
    leading = np.flatnonzero(~mixed & ~derived)[: int(effective / DRAWS_PER_PARTIAL_TEST)]
    while len(columns := leading[~np.isin(owners[leading], list(guilty))]) > 1:
        residuals = _partial(means[:, columns], sample[:, columns])
        strength, _ = _evidence(residuals)
        if strength.max() <= 1:
            break
        worst = strength.argmax()[None]
        blame(columns[worst], np.abs(residuals[:, worst].mean(0)).clip(max=LARGEST_OFFSET))

    # A variational fit gives the paper's sets a mean of zero by design, but not the others.
    # Those mix all the scores, so a fault that is already found would show in them too.
    if not broken and not set(guilty) & set(legend.scored):
        blame(evidence > 1, offsets[evidence > 1])
    return Offenders(broken, dict(sorted(guilty.items())))


def batch_means(chains: Chains, live: Array, basis: Basis) -> Array:
    """Return the means (batch, J) of the control variates over contiguous batches."""
    labels = label_batches(live)[0]
    n, count = np.count_nonzero(live), int(labels.max()) + 1
    sums = np.zeros((count, basis.ends[-1]))
    with np.errstate(all="ignore"):
        for part in chains.passes.map(
            partial(_batch_sums, basis), chains.chunks, chains.passes.split(labels)
        ):
            for batch, total in part:
                sums[batch] += total
    return sums * count / n


def _batch_sums(basis: Basis, chunk: Chunk, labels: Array) -> list[tuple[int, Array]]:
    live = where(labels >= 0)
    with np.errstate(all="ignore"):
        h = basis(chunk[live])
        return [(batch, h[rows].sum(0)) for batch, rows in runs(labels[live])]


def _partial(means: Array, sample: Array) -> Array:
    """Return batch means of each column's residual on the others, in that residual's sd."""
    centred = sample - sample.mean(0)
    sd = centred.std(0)
    sd[sd == 0] = np.inf
    centred /= sd
    precision = np.linalg.inv(centred.T @ centred / len(sample) + RIDGE * np.eye(len(sd)))
    return means / sd @ precision / np.sqrt(precision.diagonal())


def _evidence(means: Array) -> tuple[Array, Array]:
    """Return each column's t statistic over its critical value, and its mean's variance."""
    n, tests = means.shape
    mean = means.mean(0)
    sd = means.std(0, ddof=1)
    constant = sd <= 1e-12 * np.abs(mean)
    z = (means - mean) / np.where(constant, np.inf, sd)
    effective = n / _autocorrelation_time(z)
    t = mean / np.where(constant, np.inf, sd) * np.sqrt(effective)

    # A skewed column that has not yet shown its long tail looks both off-centre and quiet.
    # Hall's (1992) transformation of t allows for that.
    bend = (z**3).mean(0) / (3 * np.sqrt(effective))
    size = np.minimum(np.abs(t), np.abs(t + bend * t**2 + bend**2 * t**3 / 3 + bend / 2))
    # Estimating the autocorrelation time costs degrees of freedom too.
    critical = -stdtrit(np.maximum(effective / 2, 1), FALSE_ALARMS / (2 * tests))
    return np.where(constant & (mean != 0), np.inf, size / critical), sd**2 / effective


def _autocorrelation_time(z: Array) -> Array:
    covariances = autocovariances(z.T[:, None])
    return np.fmax(autocorrelation_time(covariances / covariances[:, :1]), 1)
