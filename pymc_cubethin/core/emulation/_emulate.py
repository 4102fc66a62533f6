"""Emulation on one page: fit, check, predict, give back the spread, and estimate the error.

The error of an emulated mean has four parts, added in squares:

- The error of the mean of the leave-one-out residuals, which is all that the runs can tell.
- A share of what lies beyond the runs' range, where no residual has checked the fit.
- How far the runs' own distribution moved the mean (see `_filling.py`).
- For an output that steps between atoms, the draws that may lie on the wrong side of a step though
  no run does: up to 3 in n, by the rule of three.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import (
    Array,
    constant_columns,
    evenly_spaced,
    systematic_resample,
    usable_columns,
)
from .._passes import Chunked, Passes
from .._threads import threaded_map
from .._transforms import Transforms
from ..statistics._weighted import RULE_OF_THREE, student_factor
from ..weights._error_bars import WIDENING
from ._bootstrap import Bootstrap, Donors
from ._constraints import Constraints
from ._emulator import Emulator
from ._filling import FittedOutput, fill
from ._inputs import distinct_inputs
from ._trust import atoms, r_squared, share_of_fit, worth_of_runs

FEWEST_RUNS = 12  # with fewer, a leave-one-out check means little
MOST_RUNS = 1500  # to fit; the cost grows with their cube
PILOT_ROWS = 4000  # they fix the scales and the covariance of the inputs
KERNEL_NUMBERS = 2**17  # in the kernel between some draws and the runs, so that it stays in cache


class Runs(NamedTuple):
    """A simulator's output at n distinct draws."""

    rows: Array  # (n,): of the draws
    weights: Any  # (n,): under which they stand for the posterior; None if that is not known
    y: Array  # (n, p)


@dataclass(frozen=True)
class Emulated:
    """The outputs at every draw, and how far to trust them."""

    values: Array  # (N, p)
    left_out: Array  # (n, p): each run as predicted without it
    r2: Array  # (p,): of those predictions, transformed, or of their ranks if that is less
    shares: Array  # (p,): of the fit in the output's quantiles; the runs' own have the rest
    error: Array  # (p,): what emulation adds to the error of the mean
    distortion: Array  # (n, p): the variance that it adds to the quantile at each run's rank
    untried: Array  # (d,): marks the inputs that vary among the draws, and not among the runs
    worth: float  # how many draws at random the runs are worth, up to n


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
    usable = distinct_inputs(pilot)
    runs, worth = _best_weighted(runs, weights, pilot[:n, usable], pilot[n:, usable])

    # An output that is the same in all runs stays so. A single run shows nothing of the kind.
    result = Emulated(
        values=np.repeat(runs.y[:1], len(weights), axis=0),
        left_out=runs.y.copy(),
        r2=np.ones(p),
        shares=np.ones(p),
        error=np.zeros(p),
        distortion=np.zeros((n, p)),
        untried=untried,
        worth=worth,
    )
    varying = np.flatnonzero(~constant_columns(runs.y) | (n == 1))
    if not len(varying):
        return result
    runs = runs._replace(y=runs.y[:, varying])

    # 1. Regress the outputs on the draws, and predict each run without it.
    regression = _regress(passes, inputs, pilot, usable, runs)
    pilot_predictions = regression.predictions[pilot_rows]
    constraints = Constraints.of(
        runs.y, regression.transforms, pilot_predictions, regression.residuals
    )
    t = regression.transforms.forward(runs.y)
    left_out = constraints.unrounded(t - regression.residuals)  # rounding would hide near misses
    r2 = r_squared(t, regression.residuals)
    shares = share_of_fit(r2, runs.y, left_out) if n >= FEWEST_RUNS else np.zeros(len(varying))
    all_atoms = [atoms(y, predicted) for y, predicted in zip(runs.y.T, left_out.T, strict=True)]

    # 2. Fill in the other draws.
    others = np.setdiff1d(np.arange(len(weights)), runs.rows)
    donors = Donors.drawn(n, len(others), rng)

    def fill_output(j: int) -> float:
        residuals = regression.residuals[:, j]
        output = FittedOutput(
            y=runs.y[:, j],
            run_weights=runs.weights,
            left_out=left_out[:, j],
            predictions=regression.predictions[others, j],
            bootstrap=Bootstrap(t[:, j] - residuals, residuals - residuals.mean()),
            constraints=constraints[j : j + 1],
            atoms=all_atoms[j],
            share=shares[j],
        )
        filled = fill(output, weights[others], donors, worth)
        shares[j] = filled.share
        result.values[others, varying[j]] = filled.values
        result.distortion[:, varying[j]] = filled.variances
        return filled.error

    filling_error = list(threaded_map(fill_output, range(len(varying))))
    result.values[runs.rows[:, None], varying] = runs.y

    # 3. Add the errors of the residuals' mean, and of where the steps are.
    misses = (runs.y - left_out) * runs.weights[:, None]
    error_of_plain_mean = runs.y.std(axis=0) / np.sqrt(n)
    sampling_error = _error_of_sum(misses, error_of_plain_mean) * np.sqrt(n / result.worth)
    steps = np.array([np.diff(found).max(initial=0) for found in all_atoms])
    step_error = steps * RULE_OF_THREE / 2 / n
    error = np.linalg.norm([filling_error, sampling_error, step_error], axis=0)

    only_atoms = [np.isin(y, found).all() for y, found in zip(runs.y.T, all_atoms, strict=True)]
    result.left_out[:, varying] = left_out
    result.r2[varying] = r2
    result.shares[varying] = np.where(only_atoms, 0, shares)
    result.error[varying] = error if n > 1 else np.inf
    return result


def _best_weighted(runs: Runs, weights: Array, x: Array, pilot: Array) -> tuple[Runs, float]:
    """Return the runs with weights, and their worth. Their inputs are x (n, d).

    Runs that came with no weights may have been picked evenly, or by the draws' `weights` (N,).
    """
    n = len(x)
    choices = [runs.weights]
    if runs.weights is None:
        sizes = np.abs(weights[runs.rows])
        choices = [u / u.sum() for u in (np.ones(n), np.sign(sizes), sizes) if u.any()]
    worths = [worth_of_runs(x, choice, pilot) for choice in choices]
    best = int(np.argmax(worths))
    return runs._replace(weights=choices[best]), min(worths[best], n)


def _regress(
    passes: Passes, inputs: Chunked, pilot: Array, usable: Array, runs: Runs
) -> _Regression:
    """Fit the emulator. The `pilot` holds the inputs of the runs, and then of other draws."""
    n, p = runs.y.shape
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


def _error_of_sum(misses: Array, most: Array) -> Array:
    """Return the standard error (p,) of the sum of independent misses (n, p).

    If a few runs hold all of it, they have met something that the others have not. Student's
    quantile allows for that, but takes the error no further than `most` (p,).
    """
    size = np.linalg.norm(misses, axis=0)
    student = size * student_factor(misses)
    return np.maximum(WIDENING * size, np.minimum(student, most))
