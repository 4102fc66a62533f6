"""Emulation on one page: fit, check, predict, give back the spread, and estimate the error.

The error of an emulated mean has three parts, added in squares:

- The error of the mean of the leave-one-out residuals, which is all that the runs can tell.
- A share of what lies beyond the runs' range, where no residual has checked the fit.
- For an output that fell back on the runs' own distribution, how far that moved its mean.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import (
    Array,
    batch_slices,
    constant_columns,
    evenly_spaced,
    systematic_resample,
    usable_columns,
)
from .._passes import Chunked, Passes
from .._transforms import Transforms
from ..statistics._weighted import student_factor
from ..weights._error_bars import WIDENING
from ._bootstrap import REPLICATES, resampled_runs, with_pooled_quantiles, with_quantiles_of_runs
from ._constraints import Constraints
from ._emulator import Emulator

FEWEST_RUNS = 12  # with fewer, a leave-one-out check means little
MOST_RUNS = 1500  # to fit; the cost grows with their cube
PILOT_ROWS = 4000  # they fix the scales and the covariance of the inputs
GOOD_FIT = 0.9  # R²; below it, the runs' own quantiles are as good
ATOM = 0.1  # a value that this share of the runs has is an atom, which a smooth fit would blur
DOUBTED_SHARE = 0.25  # of what lies beyond the runs' range
BATCH_NUMBERS = 2**21  # in the bootstrap replicates that are held at once: 16 MB
KERNEL_NUMBERS = 2**17  # in the kernel between some draws and the runs, so that it stays in cache


class Runs(NamedTuple):
    """A simulator's output at n distinct draws."""

    rows: Array  # (n,): of the draws
    weights: Array  # (n,): under which they stand for the posterior
    y: Array  # (n, p)


@dataclass(frozen=True)
class Emulated:
    """The outputs at every draw, and how far to trust them."""

    values: Array  # (N, p)
    left_out: Array  # (n, p): each run as predicted without it
    r2: Array  # (p,): of those predictions, transformed, or of their ranks if that is less
    fell_back: Array  # (p,): whether the output has the runs' own distribution
    error: Array  # (p,): what emulation adds to the error of the mean
    untried: Array  # (d,): marks the inputs that vary among the draws, and not among the runs


class _Regression(NamedTuple):
    transforms: Transforms  # of the outputs
    predictions: Array  # (N, p): transformed
    residuals: Array  # (n, p): transformed, and leave-one-out


def emulate(
    passes: Passes, inputs: Chunked, weights: Array, runs: Runs, rng: np.random.Generator
) -> Emulated:
    """Return the outputs at all N draws, whose `inputs` are chunks (n, d), with `weights` (N,)."""
    n, p = runs.y.shape
    pilot_size = min(PILOT_ROWS, int(np.count_nonzero(weights)))
    pilot_rows = systematic_resample(np.abs(weights), pilot_size)
    pilot = passes.take(inputs, np.append(runs.rows, pilot_rows))
    untried = usable_columns(pilot) & constant_columns(pilot[:n]) & (n >= FEWEST_RUNS)

    # An output that is the same in all runs stays so. A single run shows nothing of the kind.
    result = Emulated(
        values=np.repeat(runs.y[:1], len(weights), axis=0),
        left_out=runs.y.copy(),
        r2=np.ones(p),
        fell_back=np.zeros(p, dtype=bool),
        error=np.zeros(p),
        untried=untried,
    )
    varying = np.flatnonzero(~constant_columns(runs.y) | (n == 1))
    if not len(varying):
        return result
    runs = runs._replace(y=runs.y[:, varying])

    # 1. Regress the outputs on the draws, and predict each run without it.
    regression = _regress(passes, inputs, pilot, runs)
    pilot_predictions = regression.predictions[pilot_rows]
    constraints = Constraints.of(
        runs.y, regression.transforms, pilot_predictions, regression.residuals
    )
    t = regression.transforms.forward(runs.y)
    left_out = constraints(t - regression.residuals)
    r2 = _r_squared(t, regression.residuals)
    fell_back = ~(r2 >= GOOD_FIT) | _has_atom(runs.y) | (n < FEWEST_RUNS)

    # 2. Fill in the other draws, a few outputs at a time.
    others = np.setdiff1d(np.arange(len(weights)), runs.rows)
    resampled = resampled_runs(n, len(others), rng)
    residuals = regression.residuals - regression.residuals.mean(axis=0)
    filling_error = np.zeros(len(varying))
    n_to_fill = len(varying) if len(others) else 0
    for batch in batch_slices(n_to_fill, BATCH_NUMBERS // (REPLICATES * len(weights))):
        values, filling_error[batch] = _fill(
            regression.predictions[others, batch].T,
            residuals[:, batch].T,
            resampled,
            weights[others],
            runs._replace(y=runs.y[:, batch]),
            constraints[batch],
            fell_back[batch],
        )
        result.values[others[:, None], varying[batch]] = values
    result.values[runs.rows[:, None], varying] = runs.y

    # 3. Add the error of the residuals' mean.
    misses = (runs.y - left_out) * runs.weights[:, None]
    error_of_plain_mean = runs.y.std(axis=0) / np.sqrt(n)
    error = np.hypot(filling_error, _error_of_sum(misses, error_of_plain_mean))

    result.left_out[:, varying] = left_out
    result.r2[varying] = r2
    result.fell_back[varying] = fell_back
    result.error[varying] = error if n > 1 else np.inf
    return result


def _regress(passes: Passes, inputs: Chunked, pilot: Array, runs: Runs) -> _Regression:
    """Fit the emulator. The `pilot` holds the inputs of the runs, and then of other draws."""
    n, p = runs.y.shape
    usable = usable_columns(pilot)
    if n < FEWEST_RUNS or not usable.any():  # then the prediction is the mean
        mean = runs.y.mean(axis=0)
        residuals = (runs.y - mean) * n / max(n - 1, 1)
        return _Regression(Transforms.identity(p), np.tile(mean, (passes.size, 1)), residuals)

    fitted = evenly_spaced(n, MOST_RUNS)
    emulator = Emulator.fitted(pilot[:, usable], pilot[:n, usable][fitted], runs.y[fitted])
    predictions = np.concatenate(list(passes.map(partial(_predict, emulator, usable), inputs)))
    residuals = emulator.transforms.forward(runs.y) - predictions[runs.rows]
    residuals[fitted] = emulator.residuals
    return _Regression(emulator.transforms, predictions, residuals)


def _predict(emulator: Emulator, usable: Array, draws: Array) -> Array:
    n_batches = 1 + len(draws) * len(emulator.residuals) // KERNEL_NUMBERS
    return np.concatenate([emulator(x) for x in np.array_split(draws[:, usable], n_batches)])


def _fill(
    predictions: Array,
    residuals: Array,
    resampled: Array,
    weights: Array,
    runs: Runs,
    constraints: Constraints,
    fell_back: Array,
) -> tuple[Array, Array]:
    """Return b outputs (m, b) at the m draws that were not run, and the error (b,) that this adds.

    `predictions` is (b, m), `residuals` (b, n), `resampled` (replicate, m) and `weights` (m,).
    """
    t = predictions + residuals[:, resampled[0]]
    counted = weights != 0
    t[:, counted] = with_pooled_quantiles(
        t[:, counted], predictions[:, counted], residuals, resampled[:, counted]
    )
    values = constraints(t.T)

    emulated_sum = weights @ values
    poor_runs = runs.y.T[fell_back]
    values[:, fell_back] = with_quantiles_of_runs(t[fell_back], weights, poor_runs, runs.weights).T
    moved = weights @ values - emulated_sum

    within_range = values.clip(runs.y.min(axis=0), runs.y.max(axis=0))
    beyond = np.abs(weights) @ np.abs(values - within_range)
    return values, np.hypot(moved, DOUBTED_SHARE * beyond)


def _error_of_sum(misses: Array, most: Array) -> Array:
    """Return the standard error (p,) of the sum of independent misses (n, p).

    If a few runs hold all of it, they have met something that the others have not. Student's
    quantile allows for that, but takes the error no further than `most` (p,).
    """
    size = np.linalg.norm(misses, axis=0)
    student = size * student_factor(misses)
    return np.maximum(WIDENING * size, np.minimum(student, most))


def _r_squared(t: Array, residuals: Array) -> Array:
    """Return R² (p,) of the leave-one-out predictions of t (n, p), or of their ranks if less.

    A long tail holds most of the variance, and can hide a poor fit of the bulk. Ranks have no tail.
    """
    of_ranks = np.empty(t.shape[1])
    with np.errstate(all="ignore"):
        of_values = 1 - (residuals**2).mean(axis=0) / t.var(axis=0)
        for j, (true, residual) in enumerate(zip(t.T, residuals.T, strict=True)):
            distinct, counts = np.unique(true, return_counts=True)
            mid_ranks = counts.cumsum() - counts / 2
            true_ranks = np.interp(true, distinct, mid_ranks)
            predicted_ranks = np.interp(true - residual, distinct, mid_ranks)
            of_ranks[j] = 1 - np.mean((true_ranks - predicted_ranks) ** 2) / true_ranks.var()
    return np.minimum(of_values, of_ranks)


def _has_atom(y: Array) -> Array:
    """Mark the outputs (p,) in which many of the runs (n, p) share one value."""
    ordered = np.sort(y, axis=0)
    gap = max(int(ATOM * len(y)), 2)
    return (ordered[gap:] == ordered[:-gap]).any(axis=0)
