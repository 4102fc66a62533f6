"""What emulation adds to the error of a quantile.

An emulated quantile errs by about the mean residual of the draws that lie near it. The runs show
that mean only up to its standard error,

    √Σ (k r)²,

where r are their leave-one-out residuals, and k is a Gaussian kernel in the normal score of each
run's rank, which sums to 1. Any distortion near that level (`_distortion.py`) is added in squares.
The sum is never taken to be more than the error of the runs alone (see `statistics/_woodruff.py`),
except beyond their range: draws may pile up at a bound there, and make that error zero. The share
of an output that fell back on the runs has their error.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .._arrays import Array
from ..statistics._weighted import student_factor
from ..statistics._woodruff import Z
from ._distortion import rank_scores
from ._filling import DOUBTED_SHARE
from ._trust import ATOM

SCORES = np.linspace(-3, 3, 13)  # of the levels at which it is stored; it is smooth between them
BANDWIDTH = 0.55  # in normal scores: about a dozen of 100 runs then count at a band's edge
# The runs' own error is measured on a distribution that they made, which lacks what they missed.
RUNS_WIDENING = 1.1


def fit_errors(y: Array, left_out: Array, worth: float, distortion: Array) -> Array:
    """Return the error (p, score) of the fit, from runs y (n, p) and their predictions.

    The `distortion` (n, p) is a variance, by the rank of the runs.
    """
    n = len(y)
    residuals = np.nan_to_num(y - left_out)
    # Ranked by y alone, the largest runs would be those with the largest residuals.
    scores = ndtri((rankdata(np.nan_to_num(y + left_out), axis=0) - 0.5) / n)
    errors = []
    for score in SCORES:
        terms = residuals * _kernel(scores - score)
        of_residuals = np.linalg.norm(terms, axis=0) * student_factor(terms) * np.sqrt(n / worth)
        of_distortion = np.sqrt(_kernel(rank_scores(n) - score) @ distortion)
        errors.append(np.hypot(of_residuals, of_distortion))
    return np.column_stack(errors)


def _kernel(distances: Array) -> Array:
    """Return the weights (n, ...) of the runs at these distances in normal score. They sum to 1."""
    kernel = np.exp(-0.5 * (distances / BANDWIDTH) ** 2)
    return kernel / kernel.sum(axis=0)


def emulation_error(
    level: float,
    value: Array,
    of_runs: Array,
    heaviest_tie: Array,
    shares: Array,
    errors: Array,
    run_range: Array,
) -> Array:
    """Return the error (p,) of the quantiles `value` at this level.

    `of_runs` and `heaviest_tie` are Woodruff's, for as many draws as there were runs. The fit has
    these `shares` (p,), or NaN if unknown, these `errors` (p, score), and runs within (p, 2).
    """
    nearness = [np.interp(ndtri(level), SCORES, unit) for unit in np.eye(len(SCORES))]
    beyond = value - value.clip(*run_range.T)
    of_fit = np.hypot(errors @ nearness, DOUBTED_SHARE * beyond)
    # If it has a sign that no run had, zero may be a bound, so the interval must reach it.
    has_new_sign = (value[:, None] * run_range < 0).all(axis=1)
    of_fit = np.where(has_new_sign, np.fmax(of_fit, np.abs(value) / Z), of_fit)
    of_runs = np.where(beyond == 0, of_runs, np.fmax(of_runs, of_fit))
    of_fit = np.fmin(of_fit, of_runs)
    shares = np.where(heaviest_tie > ATOM, 0, np.nan_to_num(shares))
    with np.errstate(invalid="ignore"):
        blend = shares * of_fit + (1 - shares) * RUNS_WIDENING * of_runs
    return np.where(np.isinf(of_runs), np.inf, blend)
