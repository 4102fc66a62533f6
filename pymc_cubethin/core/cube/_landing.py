"""The landing phase of the cube method: decide the last units, giving up little balance.

The flight leaves about J + 1 units undecided, with probabilities p. There are two ways on:

- Suppression of variables: drop the last constraint, fly again, and repeat.
- A linear programme. Among all distributions ξ over samples s of those units that have E[s] = p,
  take the one with the least expected imbalance, Σ_s ξ(s) |(s - p)'A|², and draw from it.

The programme has an unknown for each sample, so we use suppression until it is small.

References
----------
Deville and Tillé (2004), Efficient balanced sampling: the cube method, Biometrika 91, 893-912.
"""

import itertools
import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from .._arrays import Array, evenly_spaced, independent_columns
from ._moves import constraint_matrix, undecided, walk

LANDINGS = ("auto", "lp", "drop")
AUTO_LP_UNITS = 12  # 924 unknowns, a few milliseconds; every further unit doubles them
MOST_LP_UNITS = 18  # 48,620 unknowns
COST_COLUMNS = 2 * MOST_LP_UNITS  # of the balance; so few units cannot serve more
COST_ROWS = 2000  # enough to estimate the covariance of those columns
NEARLY_INTEGER = 1e-6  # a sum of probabilities this close to an integer is one


def land(p: Array, balance: Array, method: str, rng: np.random.Generator) -> Array:
    """Return the sampled units, from probabilities (n,) after a flight on `balance` (n, J)."""
    p = p.copy()
    units = undecided(p)
    if len(units):
        left_to_programme = {"auto": AUTO_LP_UNITS, "lp": len(units), "drop": 1}[method]
        p[units] = walk(p[units], constraint_matrix(balance[units]), rng, left_to_programme)
        units = undecided(p)

    if len(units) > MOST_LP_UNITS:
        raise ValueError(
            f"landing='lp' cannot decide {len(units)} units: the programme has 2**{len(units)} "
            f"unknowns. Use landing='auto', or fewer than {MOST_LP_UNITS} balance columns."
        )
    if len(units) == 1:
        p[units] = _decide_last(p[units[0]], rng)
    elif len(units) > 1:
        p[units] = _draw_by_programme(p[units], _cost_columns(balance, units), rng)
    return np.flatnonzero(p)


def _decide_last(p: float, rng: np.random.Generator) -> int:
    """Return 1 with probability p. If the size is fixed, p differs from 0 or 1 only by rounding."""
    if min(p, 1 - p) < NEARLY_INTEGER:
        return round(p)
    return int(rng.random() < p)


def _cost_columns(balance: Array, units: Array) -> Array:
    """Return the columns A (unit, k) in which to measure the imbalance of these units.

    They are the balance made orthonormal in order, over all units, so that its scales and
    correlations do not matter. Earlier columns matter more, so the j-th is divided by sqrt(j).
    """
    rows = np.concatenate([units, evenly_spaced(len(balance), COST_ROWS)])
    centred = constraint_matrix(balance[rows, :COST_COLUMNS])[:, 1:]
    gram = centred.T @ centred
    kept = independent_columns(gram)
    columns = centred[: len(units), kept]
    if len(kept):
        factor = np.linalg.cholesky(gram[np.ix_(kept, kept)] / len(rows))
        columns = solve_triangular(factor, columns.T, lower=True).T
    return columns / np.sqrt(np.arange(1, len(kept) + 1))


def _draw_by_programme(p: Array, columns: Array, rng: np.random.Generator) -> Array:
    """Return a sample (n,) of 0 and 1, from the design of least expected imbalance."""
    total = p.sum()
    if abs(total - round(total)) < NEARLY_INTEGER:
        sizes = [round(total)]
        # Spread the rounding error over the units, or no design would have these marginals.
        room = np.minimum(p, 1 - p)
        p = p + (round(total) - total) * room / room.sum()
    else:
        sizes = [math.floor(total), math.ceil(total)]

    samples = _all_samples(len(p), sizes)
    imbalances = (((samples - p) @ columns) ** 2).sum(axis=1)
    design = linprog(
        imbalances,
        A_eq=np.vstack([samples.T, np.ones(len(samples))]),  # E[s] = p, and the chances sum to 1
        b_eq=np.append(p, 1),
        options={"presolve": False},
    )
    if design.x is None:
        raise RuntimeError(f"The landing failed ({design.message}). Use landing='drop'.")
    chances = design.x.clip(0)
    return samples[rng.choice(len(samples), p=chances / chances.sum())]


def _all_samples(n: int, sizes: list[int]) -> Array:
    """Return (sample, n): the indicators of every subset of n units that has one of these sizes."""
    subsets = [subset for size in sizes for subset in itertools.combinations(range(n), size)]
    samples = np.zeros((len(subsets), n))
    for sample, subset in zip(samples, subsets, strict=True):
        sample[list(subset)] = 1
    return samples
