"""Emulation on one page: fit, check, predict, and give back the spread that a fit smooths away."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array, evenly_spaced
from .._passes import Chunked, Passes, evenly_spaced_among
from ..statistics._weighted import cdf
from ..weights._error_bars import WIDENING
from ._emulator import Emulator
from ._nature import Nature
from ._scales import Scales

FEWEST_RUNS, MOST_RUNS = 12, 1500  # to fit; the cost grows with their cube
PILOT_ROWS = 4000
GOOD_FIT = 0.9  # R^2; below it, the runs' own quantiles are as good
TIED = 0.1  # a value that this share of the runs has is an atom, which a smooth fit would blur
DOUBT = 0.25  # of what lies beyond the runs' range, where no residual has checked the fit
REPEATS = 8  # of the residuals at each draw, to average out which run lent them
BATCH_NUMBERS = 2**21


@dataclass(frozen=True)
class Emulated:
    values: Array  # (N, p)
    left_out: Array  # (n, p): each run as predicted without it
    r2: Array  # (p,), of those predictions, on the fitted scale or in ranks if that is less
    fell_back: Array  # (p,): whether the output has the runs' own distribution
    error: Array  # (p,): what emulation adds to the error of the mean
    untried: Array  # (d,): the inputs that vary among the draws, and not among the runs


def emulate(
    passes: Passes,
    inputs: Chunked,
    weights: Array,
    rows: Array,
    run_weights: Array,
    y: Array,
    rng: np.random.Generator,
) -> Emulated:
    """Return outputs at every draw, given y (n, p) at these distinct rows.

    The `weights` (N,) of the draws and those of the runs (n,) both stand for the posterior.
    """
    n, p = y.shape
    values, left_out = np.repeat(y[:1], len(weights), axis=0), y.copy()
    r2, fell_back, error = np.ones(p), np.zeros(p, bool), np.zeros(p)
    pilot = passes.take(inputs, np.append(rows, evenly_spaced_among(weights != 0, PILOT_ROWS)))
    usable = np.isfinite(pilot).all(0) & (pilot != pilot[0]).any(0)
    untried = usable & (pilot[:n] == pilot[0]).all(0) & (n >= FEWEST_RUNS)
    varying = np.flatnonzero((y != y[0]).any(0) | (n == 1))
    if not len(varying):
        return Emulated(values, left_out, r2, fell_back, error, untried)
    y = y[:, varying]

    # 1. Regress the outputs on the draws, and predict each run without it.
    scales, predicted, residuals = _regression(passes, inputs, pilot, usable, rows, y)
    nature, t = Nature.of(y, scales), scales.forward(y)
    left_out[:, varying] = nature(t - residuals)
    with np.errstate(all="ignore"):
        r2[varying] = np.minimum(1 - (residuals**2).mean(0) / t.var(0), _rank_r2(t, t - residuals))
    fell_back[varying] = ~(r2[varying] >= GOOD_FIT) | _has_atom(y) | (n < FEWEST_RUNS)

    # 2. Each other draw borrows the residuals of one run, for all outputs, so paths stay whole.
    others = np.setdiff1d(np.arange(len(weights)), rows)
    donors = np.array(
        [rng.permutation(np.resize(np.arange(n), len(others))) for _ in range(REPEATS)]
    )
    live = weights[others] != 0
    residuals = residuals - residuals.mean(0)
    step = max(BATCH_NUMBERS // (REPEATS * len(weights)), 1)
    for some in (slice(k, k + step) for k in range(0, len(varying) * bool(len(others)), step)):
        centre, own = predicted[others, some].T, residuals[:, some].T
        poor = fell_back[varying[some]]
        noisy = centre + own[:, donors[0]]

        # 3. Keep their order, and give each output its best distribution: the fit's with all
        #    residuals, or where the fit is poor, that of the runs.
        noisy[:, live] = _averaged(noisy[:, live], centre[:, live], own, donors[:, live])
        found = nature[some](noisy.T)
        smooth = weights[others] @ found + weights[rows] @ y[:, some]
        found[:, poor] = _like_runs(noisy[poor], weights[others], y[:, some].T[poor], run_weights).T
        values[others[:, None], varying[some]] = found
        shift = weights[others] @ found + weights[rows] @ y[:, some] - smooth
        beyond = np.abs(weights[others]) @ np.abs(
            found - found.clip(y.min(0)[some], y.max(0)[some])
        )
        error[varying[some]] = np.hypot(shift, DOUBT * beyond)

    # 4. The mean's error is that of the residuals' mean, on top of what the steps above added.
    values[rows[:, None], varying] = y
    misses = (y - left_out[:, varying]) * run_weights[:, None]
    error[varying] = np.hypot(error[varying], _error_of_sum(misses, y.std(0) / np.sqrt(n)))
    return Emulated(values, left_out, r2, fell_back, error if n > 1 else np.inf + error, untried)


def _error_of_sum(misses: Array, most: Array) -> Array:
    """Return the error (p,) of the sum of misses (n, p).

    If a few runs hold all of it, they have met something that the others have not, and say little
    of its size. Student's quantile allows for that, up to `most`.
    """
    size = np.linalg.norm(misses, axis=0)
    freedom = 1 / ((misses / np.where(size > 0, size, 1)) ** 4).sum(0).clip(1e-9)
    return np.maximum(WIDENING * size, np.minimum(size * stdtrit(freedom, 0.975) / 1.96, most))


def _regression(
    passes: Passes, inputs: Chunked, pilot: Array, usable: Array, rows: Array, y: Array
) -> tuple[Scales, Array, Array]:
    """Return the outputs' scales, and on those the predictions (N, p) and residuals (n, p).

    The `pilot` holds the inputs of the runs, and then of other draws.
    """
    if len(rows) < FEWEST_RUNS or not usable.any():
        residuals = (y - y.mean(0)) * len(y) / max(len(y) - 1, 1)
        predicted = np.repeat(y.mean(0)[None], np.prod(passes.shape), 0)
        return Scales.plain(y.shape[1]), predicted, residuals
    x, seen = pilot[: len(rows), usable], evenly_spaced(len(rows), MOST_RUNS)
    emulator = Emulator.fitted(pilot[:, usable], x[seen], y[seen])
    predicted = np.concatenate(list(passes.map(partial(_predict, emulator, usable), inputs)))
    residuals = emulator.scales.forward(y) - predicted[rows]
    residuals[seen] = emulator.residuals
    return emulator.scales, predicted, residuals


def _predict(emulator: Emulator, usable: Array, draws: Array) -> Array:
    batches = np.array_split(draws[:, usable], 1 + len(draws) * len(emulator.residuals) // 2**17)
    return np.concatenate([emulator(batch) for batch in batches])


def _rank_r2(true: Array, predicted: Array) -> Array:
    """Return R^2 (p,) of positions among the runs. A long tail cannot hide a poor bulk there."""
    result = np.empty(true.shape[1])
    for j, both in enumerate(zip(true.T, predicted.T, strict=True)):
        levels, counts = np.unique(both[0], return_counts=True)
        a, b = (np.interp(x, levels, counts.cumsum() - counts / 2) for x in both)
        result[j] = 1 - np.mean((a - b) ** 2) / a.var()
    return result


def _has_atom(y: Array) -> Array:
    ordered, gap = np.sort(y, axis=0), max(int(TIED * len(y)), 2)
    return (ordered[gap:] == ordered[:-gap]).any(0)


def _averaged(noisy: Array, centre: Array, residuals: Array, donors: Array) -> Array:
    """Return (p, N) in the order of `noisy`, with the quantiles of all the donors' versions."""
    pooled = np.sort((centre[:, None] + residuals[:, donors]).reshape(len(noisy), -1))
    result = np.empty_like(noisy)
    quantiles = pooled.reshape(*noisy.shape, len(donors)).mean(2)
    np.put_along_axis(result, np.argsort(noisy), quantiles, 1)
    return result


def _like_runs(noisy: Array, weights: Array, y: Array, run_weights: Array) -> Array:
    """Hand out the runs' values (p, n) by the rank of `noisy` (p, N), both under their weights."""
    values, below, above = cdf(y, np.broadcast_to(run_weights, y.shape))
    shares, result = weights / (weights.sum() or 1), np.empty_like(noisy)
    for j, order in enumerate(np.argsort(noisy)):
        ranks = shares[order].cumsum() - shares[order] / 2
        at = np.searchsorted((below[j] + above[j]) / 2, ranks).clip(max=y.shape[1] - 1)
        result[j, order] = values[j, at]
    return result
