"""The landing phase of the cube method: decide the last units, giving up little balance."""

import itertools
import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from .._arrays import Array, evenly_spaced, independent_columns
from ._flight import constraints, undecided, walk

LANDINGS = ("auto", "lp", "drop")
AUTO_LP_UNITS = 12  # 924 unknowns, a few milliseconds; every further unit doubles them
MOST_LP_UNITS = 18
COST_ROWS = 2000  # enough to estimate their covariance
INTEGER = 1e-6  # a sum this close to an integer is one


def land(p: Array, balance: Array, method: str, rng: np.random.Generator) -> Array:
    """Return the indices of the sample, from probabilities (n,) at the end of a flight."""
    p = p.copy()
    rows = undecided(p)
    if len(rows):
        until = {"auto": AUTO_LP_UNITS, "lp": len(rows), "drop": 1}[method]
        p[rows] = walk(p[rows], constraints(balance[rows]), rng, until)
        rows = undecided(p)
    if len(rows) > MOST_LP_UNITS:
        raise ValueError(
            f"landing='lp' cannot decide {len(rows)} units: the programme has 2**{len(rows)} "
            f"unknowns. Use landing='auto', or fewer than {MOST_LP_UNITS} balance columns."
        )
    if len(rows) == 1:  # which leaves the programme no choice
        left = p[rows[0]]
        p[rows] = round(left) if min(left, 1 - left) < INTEGER else rng.random() < left
    elif len(rows):
        p[rows] = _linear_programme(p[rows], _cost_columns(balance, rows), rng)
    return np.flatnonzero(p)


def _cost_columns(balance: Array, rows: Array) -> Array:
    """Return the balance of `rows`, made orthonormal in order and discounted by that order."""
    sample = np.concatenate([rows, evenly_spaced(len(balance), COST_ROWS)])
    columns = constraints(balance[sample, : 2 * MOST_LP_UNITS])[:, 1:]
    kept = independent_columns(gram := columns.T @ columns)
    factor = np.linalg.cholesky(gram[np.ix_(kept, kept)] / len(sample))
    white = columns[: len(rows), kept]
    if len(kept):
        white = solve_triangular(factor, white.T, lower=True).T
    return white / np.sqrt(np.arange(1, len(kept) + 1))


def _linear_programme(p: Array, columns: Array, rng: np.random.Generator) -> Array:
    """Draw from the design with inclusion probabilities p and the least expected imbalance."""
    total = p.sum()
    fixed = abs(total - round(total)) < INTEGER
    sizes = [round(total)] if fixed else [math.floor(total), math.ceil(total)]
    subsets = [s for size in sizes for s in itertools.combinations(range(len(p)), size)]
    samples = np.zeros((len(subsets), len(p)))
    for sample, subset in zip(samples, subsets, strict=True):
        sample[list(subset)] = 1

    if fixed:  # spread the rounding error, or the marginals have no solution
        room = np.minimum(p, 1 - p)
        p = p + (sizes[0] - total) * room / room.sum()
    design = linprog(
        (((samples - p) @ columns) ** 2).sum(1),
        A_eq=np.vstack([samples.T, np.ones(len(samples))]),
        b_eq=np.append(p, 1),
        options={"presolve": False},
    )
    if design.x is None:
        raise RuntimeError(f"The landing failed ({design.message}). Use landing='drop'.")
    chances = design.x.clip(0)
    return samples[rng.choice(len(samples), p=chances / chances.sum())]
