"""The flight phase of the cube method.

The probabilities p take a random walk inside [0, 1]^n. Every move has mean zero, so
inclusion probabilities stay exact, and leaves p.sum() and p @ balance unchanged. The
walk ends when no more units are undecided than there are constraints.

Deciding one unit per move costs O(n J^3). So two kinds of move decide many at once,
groups and leaps, and only the last few units walk.
"""

import math

import numpy as np
from scipy.linalg import lapack, qr, qr_delete

from .._arrays import Array, real, take_rows

# Fewer groups per constraint leave too many of them fractional; more cost more than they save.
FEWEST_GROUPS, GROUPS_PER_CONSTRAINT = 12, 48
GROUPS = 1500  # below this, the cost of a leap is NumPy's overhead
MEMBERS = 4  # smaller groups do not repay the pass that sums them
MOST_SHRINKAGE = 16  # per round of groups; it leaves several groups per constraint
LEAP_UNITS = 4  # per constraint; with fewer, a leap decides almost nothing
LEAP_SLACK = 1.3  # a leap leaves about this many times sqrt(n J) units to restore balance
NEWTON_STEPS = 40  # it usually takes 6 to 8
ROUNDING, REDUNDANT, TINY = 1e-13, 1e-10, 1e-77


def fly(probabilities: Array, balance: Array, rng: np.random.Generator, until: int = 0) -> Array:
    """Return probabilities (n,) after a flight balanced on the size and on `balance` (n, J).

    At most max(until, J + 1) of them are left strictly between 0 and 1.
    """
    grouped = fly_groups(probabilities, balance, rng, until)
    p = probabilities.astype(float) if grouped is None else grouped
    rows = undecided(p)
    if len(rows) > until:
        balance = take_rows(balance, rows)
        if grouped is not None:
            p[rows] = fly(p[rows], balance, rng, until)
        else:
            enough = max(until, balance.shape[1] + 1)
            p[rows] = _fly_units(p[rows], constraints(balance), rng, enough)
    return p


def undecided(p: Array) -> Array:
    """Return the positions of the probabilities strictly between 0 and 1."""
    return np.flatnonzero((p > 0) & (p < 1))


def constraints(balance: Array) -> Array:
    """Return a column of ones for the size, then `balance` centred and scaled: (n, J + 1)."""
    matrix = np.ones((len(balance), balance.shape[1] + 1))
    centred = np.subtract(balance, balance[:1], out=matrix[:, 1:])  # constants become exact zeros
    centred -= centred.mean(0)
    size = real("balance", np.abs(centred).max(0, initial=0))
    centred /= np.where(size > 0, size, 1)
    return matrix


def fly_groups(p: Array, balance: Array, rng: np.random.Generator, until: int) -> Array | None:
    """Keep about one strided group of units in k, at k times the probability.

    This takes a single pass over `balance`. Returns None when it would not pay.
    """
    n, width = balance.shape[0], balance.shape[1] + 1
    count = min(n // MEMBERS, max(GROUPS, GROUPS_PER_CONSTRAINT * width))
    if count < max(FEWEST_GROUPS * width, GROUPS // MEMBERS) or not p.any():
        return None
    most = min(MOST_SHRINKAGE, n / max(until, 1), 0.5 / p.mean())
    if most < 2:
        return None
    k = 2 ** int(math.log2(most))  # leaps double a probability, so they land on 1 exactly
    resting = np.flatnonzero(p > 1 / k)
    mass = p.copy()
    mass[resting] = 0
    if np.count_nonzero(mass > 0) < n / 4:
        return None

    count = _prime_below(count)  # so that the stride matches no period in the data
    whole = n - n % count
    members = balance[:whole].reshape(whole // count, count, width - 1)
    table = mass[:whole].reshape(-1, count)
    sizes = table.sum(0)
    sums = np.einsum("rg,rgj->gj", table, members) if width > 1 else np.empty((count, 0))
    sums[: n - whole] += mass[whole:, None] * balance[whole:]
    sizes[: n - whole] += mass[whole:]
    sums -= np.outer(sizes, sums.sum(0) / sizes.sum())

    matrix = constraints(np.column_stack([sizes, sums]))
    enough = max(LEAP_UNITS * matrix.shape[1], count // (2 * k))
    factor = k * _fly_units(np.full(count, 1 / k), matrix, rng, enough)
    table *= factor
    mass[whole:] *= factor[: n - whole]
    mass[resting] = p[resting]
    return mass


def _prime_below(n: int) -> int:
    return next(m for m in range(n, 1, -1) if all(m % f for f in range(2, math.isqrt(m) + 1)))


def _fly_units(p: Array, matrix: Array, rng: np.random.Generator, until: int) -> Array:
    """Move p in place, by leaps while they work and then by walks, until few are undecided."""
    width = matrix.shape[1]
    while len(rows := undecided(p)) > until:
        # A move decides nearly half its units; moving fewer stops close to `until`.
        wanted = max(2 * (len(rows) - until), 2 * LEAP_UNITS * width, until // 8)
        if len(rows) > wanted:
            rows = np.sort(rng.choice(rows, wanted, replace=False))
        moved = (
            _leap(p[rows], matrix.take(rows, 0), rng) if len(rows) > LEAP_UNITS * width else None
        )
        if moved is None:
            rows = rng.permutation(rows)
            # A move's cost grows with the square of the units, so they walk in small parties.
            parties = np.array_split(rows, max(1, len(rows) // (2 * width + 32)))
            moved = np.concatenate([walk(p[some], matrix[some], rng, width) for some in parties])
        p[rows] = np.where(np.abs(moved - 0.5) > 0.5 - ROUNDING, moved.round(), moved)
    return p


def _leap(p: Array, matrix: Array, rng: np.random.Generator) -> Array | None:
    """Move most units by all the room they have, up or down, and so decide half of them.

    The move is room * u, where u in [-1, 1]^n must be orthogonal to room * matrix. The
    clipped residuals of a Huber regression are such a vector, and with wide noise as the
    response most are +-1. A fair coin for the overall sign gives the move mean zero.
    Returns None if Newton's method does not reach the solution.
    """
    n, width = matrix.shape
    room = np.minimum(p, 1 - p)
    design = matrix * room[:, None]
    norms = np.sqrt(np.einsum("ij,ij->j", design, design)) + TINY
    ridge, balanced = np.diag(100 * ROUNDING * norms**2), ROUNDING * math.sqrt(n) * norms
    residual = np.asarray(rng.uniform(-1, 1, n)) * math.sqrt(n / width) / LEAP_SLACK
    u = residual.clip(-1, 1)
    for _ in range(NEWTON_STEPS):
        imbalance = u @ design
        if (np.abs(imbalance) <= balanced).all():
            decides = np.count_nonzero(np.abs(u) == 1) > n / 16
            return p + (1 if rng.random() < 0.5 else -1) * room * u if decides else None
        free = design.compress(np.abs(u) < 1, 0)
        _, solution, failed = lapack.dposv(free.T @ free + ridge, imbalance)
        if failed:
            return None
        change = design @ solution
        # Shorten the step until it overshoots the minimum along its line only a little.
        slope = u @ change
        for _ in range(NEWTON_STEPS):
            u = (residual - change).clip(-1, 1)
            if u @ change >= -slope / 2:
                break
            change, slope = change / 2, slope / 2
        residual -= change
    return None


def walk(p: Array, matrix: Array, rng: np.random.Generator, until: int) -> Array:
    """Decide one unit per move, in place, until that many are left. This is the classical step.

    It keeps as many leading constraints as still leave a direction to move in.
    """
    rows = np.arange(len(p))
    q, r = qr(matrix, check_finite=False)
    while len(rows) > until:
        # A constraint that earlier ones imply on these rows must not take the place of another.
        while len(idle := np.flatnonzero(np.abs(r.diagonal()[: len(rows) - 1]) < REDUNDANT)):
            q, r = qr_delete(q, r, int(idle[0]), which="col", check_finite=False)
        direction, now = q[:, -1], p[rows]
        ahead, size = np.where(direction > 0, 1 - now, now), np.abs(direction)
        room = np.where(size > ROUNDING, [ahead, 1 - ahead] / size.clip(ROUNDING), np.inf)
        forward, backward = room.min(1)
        back = bool(rng.random() * (forward + backward) >= backward)  # so the move has mean zero
        decided = int(room[int(back)].argmin())
        p[rows] = (now + (-backward if back else forward) * direction).clip(0, 1)
        p[rows[decided]] = round(p[rows[decided]])
        rows = np.concatenate([rows[:decided], rows[decided + 1 :]])
        q, r = qr_delete(q, r, decided, overwrite_qr=True, check_finite=False)
    return p
