"""Two moves of the cube method's flight: the classical step, and a leap that decides many units.

A move adds a random vector to the inclusion probabilities p (n,). It has mean zero, so the
probabilities stay exact. It is orthogonal to every column of the constraint matrix A (n, J + 1), so
the totals p'A stay as they are. And it takes some p_i to 0 or 1, which decides those units.

References
----------
Deville and Tillé (2004), Efficient balanced sampling: the cube method, Biometrika 91, 893-912.
The leap is our own.
"""

import math

import numpy as np
from scipy.linalg import lapack, qr, qr_delete

from .._arrays import Array
from .._checks import real_array

ROUNDING = 1e-13  # what sums of numbers of order 1 may be off by
REDUNDANT = 1e-10  # a constraint whose residual on the earlier ones is shorter follows from them
TINY = 1e-77  # stands for the norm of a zero column; its fourth power is still a float
LEAP_SLACK = 1.3  # a leap leaves about this many times sqrt(n J) units to restore the balance
LEAST_DECIDED = 1 / 16  # of the units; a leap that moves fewer by all their room gains too little
NEWTON_STEPS = 40  # it usually takes 6 to 8


def undecided(p: Array) -> Array:
    """Return the positions of the probabilities strictly between 0 and 1."""
    return np.flatnonzero((p > 0) & (p < 1))


def constraint_matrix(balance: Array) -> Array:
    """Return A (n, J + 1): ones for the sample size, then `balance` (n, J) centred and scaled."""
    matrix = np.ones((len(balance), balance.shape[1] + 1))
    centred = np.subtract(balance, balance[:1], out=matrix[:, 1:])  # constants become exact zeros
    centred -= centred.mean(axis=0)
    sizes = np.abs(centred).max(axis=0, initial=0)
    real_array("balance", sizes)  # raises if any entry was not finite
    centred /= np.where(sizes > 0, sizes, 1)
    return matrix


def walk(p: Array, matrix: Array, rng: np.random.Generator, until: int) -> Array:
    """Take classical steps, which each decide one unit, until that many are left. Changes p.

    A step goes along a direction orthogonal to the constraints, forward or backward, as far as
    [0, 1]^n allows. With fewer units than constraints, it keeps as many leading constraints as
    still leave a direction. So this is also the landing by suppression of variables.
    """
    units = np.arange(len(p))
    q, r = qr(matrix, check_finite=False)
    while len(units) > until:
        q, r = _without_redundant_constraints(q, r)
        direction = q[:, -1]  # orthogonal to the first len(units) - 1 constraints
        current = p[units]

        # How far each unit allows the step to go, forward (row 0) and backward (row 1).
        speed = np.abs(direction)
        ahead = np.where(direction > 0, 1 - current, current)
        limits = np.where(speed > ROUNDING, [ahead, 1 - ahead] / speed.clip(ROUNDING), np.inf)
        forward, backward = limits.min(axis=1)

        # Going forward with probability backward / (forward + backward) gives the step mean zero.
        if rng.random() * (forward + backward) < backward:
            length = forward
            decided = int(limits[0].argmin())
        else:
            length = -backward
            decided = int(limits[1].argmin())
        p[units] = (current + length * direction).clip(0, 1)
        p[units[decided]] = round(p[units[decided]])

        units = np.concatenate([units[:decided], units[decided + 1 :]])
        q, r = qr_delete(q, r, decided, overwrite_qr=True, check_finite=False)
    return p


def _without_redundant_constraints(q: Array, r: Array) -> tuple[Array, Array]:
    """Update a QR factorisation, so that no implied constraint takes the place of a real one."""
    while True:
        leading = r.diagonal()[: len(q) - 1]
        redundant = np.flatnonzero(np.abs(leading) < REDUNDANT)
        if not len(redundant):
            return q, r
        q, r = qr_delete(q, r, int(redundant[0]), which="col", check_finite=False)


def leap(p: Array, matrix: Array, rng: np.random.Generator) -> Array | None:
    """Move most units by all the room they have, up or down. Half reach a bound, and are decided.

    With room_i = min(p_i, 1 - p_i), the move is room·u, where u in [-1, 1]^n must be orthogonal
    to room·A. The clipped residuals of a Huber regression on room·A are such a vector, and with
    wide noise as the response most of them are ±1. They are an odd function of that symmetric
    noise, so the move has mean zero. Returns the new probabilities, or None if no such leap was
    found.
    """
    n, n_constraints = matrix.shape
    room = np.minimum(p, 1 - p)
    noise = np.asarray(rng.uniform(-1, 1, n)) * math.sqrt(n / n_constraints) / LEAP_SLACK
    u = _clipped_huber_residuals(matrix * room[:, None], noise)
    if u is None or np.count_nonzero(np.abs(u) == 1) <= LEAST_DECIDED * n:
        return None
    return p + room * u


def _clipped_huber_residuals(design: Array, response: Array) -> Array | None:
    """Return u = clip(response - design @ b, -1, 1) for the b that makes u @ design zero.

    That b minimises Huber's loss, and Newton's method finds it. Returns None if it does not.
    """
    norms = np.sqrt(np.einsum("ij,ij->j", design, design)) + TINY
    tolerance = ROUNDING * math.sqrt(len(design)) * norms
    ridge = np.diag(100 * ROUNDING * norms**2)  # the unclipped rows need not span the design

    residual = response.copy()
    u = residual.clip(-1, 1)
    for _ in range(NEWTON_STEPS):
        gradient = u @ design
        if (np.abs(gradient) <= tolerance).all():
            return u
        unclipped = design.compress(np.abs(u) < 1, axis=0)
        _, step, failed = lapack.dposv(unclipped.T @ unclipped + ridge, gradient)
        if failed:
            return None

        # Halve the step until it overshoots the minimum along its line only a little.
        change = design @ step
        slope = u @ change
        for _ in range(NEWTON_STEPS):
            u = (residual - change).clip(-1, 1)
            if u @ change >= -slope / 2:
                break
            change = change / 2
            slope = slope / 2
        residual -= change
    return None
