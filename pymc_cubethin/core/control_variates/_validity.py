"""Test, from the draws alone, that control variates have mean zero.

One that does not drags the weighted mean away from the truth, and nothing else shows it. Each
column gets a t test on its batch means, which allows for their autocorrelation, for their skewness
(by Hall's transformation) and for the number of tests (by Bonferroni's bound). There are three
rounds, and each blames the variables that the failing columns belong to.

References
----------
Hall (1992), On the removal of skewness by transformation, Journal of the Royal Statistical
Society B 54, 221-228.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array, as_index
from .._chains import DERIVED_KINDS, PRODUCTS, Chunk, Metadata
from ..diagnostics._autocorrelation import autocorrelation_time, autocovariances
from ._basis import Basis

FALSE_ALARMS = 2e-4  # per call, nominally; skewed and heavy-tailed columns raise the real rate
FEWEST_MEANS = 32  # with fewer batches, their autocorrelation cannot be estimated
DRAWS_PER_PARTIAL_TEST = 20  # effective draws; with fewer, fitting the others distorts a column
LARGEST_OFFSET = 100.0  # in sd; a column that hardly varies would give any number
RIDGE = 1e-6  # above the rounding of float32 input, so that it is not mistaken for a signal
CONSTANT = 1e-12  # a column whose sd is this share of its mean varies only by rounding


class Failures(NamedTuple):
    """The variables whose control variates fail."""

    not_finite: list[str]
    biased: dict[str, float]  # each with the largest mean that is not zero, in its column's sd


class _Test(NamedTuple):
    evidence: Array  # (J,): the t statistic over its critical value; above 1, the column fails
    variance: Array  # (J,): of the column's mean


def find_failures(metadata: Metadata, pilot: Chunk, basis: Basis, means: Array) -> Failures:
    """Test the columns of a basis by their batch means (batch, J). The pilot gives their sds."""
    owners = basis.owners(metadata)
    finite = np.isfinite(means).all(axis=0)
    not_finite = np.unique(owners.variables[~finite & ~owners.preconditioned]).tolist()
    # Products are right if their factors are, and too heavy-tailed to test in their hundreds.
    testable = finite & ~np.isin(owners.variables, not_finite) & (owners.kinds != PRODUCTS)
    if len(means) < FEWEST_MEANS or not testable.any():
        return Failures(not_finite, {})

    variables, kinds, preconditioned = (field[testable] for field in owners)
    means = means[:, testable]
    with np.errstate(all="ignore"):
        sample = basis(pilot)[:, as_index(testable)]
        sample -= sample.mean(axis=0)
        sd = np.sqrt(np.einsum("ij,ij->j", sample, sample) / len(sample))
        test = t_test(means, FALSE_ALARMS)
        ess = np.median(np.nan_to_num(sd**2 / test.variance, posinf=0)[~preconditioned])
        offsets = np.fmin(np.abs(means.mean(axis=0)) / sd, LARGEST_OFFSET)
    biased: dict[str, float] = {}

    def blame(column: int, offset: float) -> None:
        name = str(variables[column])
        biased[name] = max(float(offset), biased.get(name, 0))

    # 1. Each column that involves one variable alone.
    failed = test.evidence > 1
    for column in np.flatnonzero(failed & ~preconditioned).tolist():
        blame(column, offsets[column])

    # 2. Each such column's residual on the others. Where scores are correlated, a fault can be
    #    small beside a column's own noise, and yet large beside its residual, which is what moves
    #    the weights. Derived columns are skipped: they leave little of each other but rare values.
    candidates = np.flatnonzero(~preconditioned & ~np.isin(kinds, DERIVED_KINDS))
    candidates = candidates[: int(ess / DRAWS_PER_PARTIAL_TEST)]
    while True:
        columns = candidates[~np.isin(variables[candidates], list(biased))]
        if len(columns) < 2:
            break
        residuals = _residual_means(means[:, columns], sample[:, columns])
        evidence = t_test(residuals, FALSE_ALARMS).evidence
        worst = evidence.argmax()
        if evidence[worst] <= 1:
            break
        blame(columns[worst], min(abs(residuals[:, worst].mean()), LARGEST_OFFSET))

    # 3. The preconditioned columns. A variational fit gives the paper's sets a mean of zero by
    #    design, but not these. They mix all the scores, so they are no evidence once one has
    #    failed.
    if not not_finite and not set(biased) & set(metadata.score_names):
        for column in np.flatnonzero(failed).tolist():
            blame(column, offsets[column])
    return Failures(not_finite, dict(sorted(biased.items())))


def _residual_means(means: Array, sample: Array) -> Array:
    """Return the batch means of each column's residual on the others, in that residual's sd.

    With Q the inverse correlation of a centred sample (n, J), column j's residual is (z Q)_j /
    Q_jj, and its variance is 1 / Q_jj.
    """
    covariance = sample.T @ sample / len(sample)
    sd = np.sqrt(covariance.diagonal())
    sd[sd == 0] = np.inf
    precision = np.linalg.inv(covariance / np.outer(sd, sd) + RIDGE * np.eye(len(sd)))
    return means / sd @ precision / np.sqrt(precision.diagonal())


def t_test(means: Array, false_alarms: float) -> _Test:
    """Test whether each column of batch means (batch, J) has mean zero, at this overall level."""
    n_batches, n_tests = means.shape
    mean = means.mean(axis=0)
    sd = means.std(axis=0, ddof=1)
    constant = sd <= CONSTANT * np.abs(mean)
    scale = np.where(constant, np.inf, sd)
    z = (means - mean) / scale

    covariances = autocovariances(z.T[:, None])
    with np.errstate(invalid="ignore"):
        tau = np.fmax(autocorrelation_time(covariances / covariances[:, :1]), 1)
    n_effective = n_batches / tau
    t = mean / scale * np.sqrt(n_effective)

    # A skewed column that has not yet shown its long tail looks both off-centre and quiet.
    a = (z * z * z).mean(axis=0) / (3 * np.sqrt(n_effective))
    t_hall = t + a * t**2 + a**2 * t**3 / 3 + a / 2
    statistic = np.minimum(np.abs(t), np.abs(t_hall))

    degrees_of_freedom = np.maximum(n_effective / 2, 1)  # estimating τ costs the other half
    critical = -stdtrit(degrees_of_freedom, false_alarms / (2 * n_tests))
    evidence = np.where(constant & (mean != 0), np.inf, statistic / critical)
    return _Test(evidence, sd**2 / n_effective)
