"""The flight phase of the cube method.

The inclusion probabilities p take a random walk inside [0, 1]^n. Every move has mean zero, so the
probabilities stay exact, and it leaves p.sum() and p @ balance unchanged. The flight ends when no
more units are undecided, strictly between 0 and 1, than there are constraints.

The classical step decides one unit at a time, which is slow in NumPy. So the flight has three
gears:

- While there are very many units, it flies groups of them as if each were one unit.
- While there are thousands, it leaps, which decides half of them at once (`_moves.leap`).
- The last few walk, by the classical step (`_moves.walk`).

References
----------
Deville and Tillé (2004), Efficient balanced sampling: the cube method, Biometrika 91, 893-912.
Chauvet and Tillé (2006), A fast algorithm for balanced sampling, Computational Statistics 21,
53-62.
"""

import math

import numpy as np

from .._arrays import Array, take_rows
from ._moves import ROUNDING, constraint_matrix, leap, undecided, walk

GROUPS = 1500  # with fewer, the cost of flying them is NumPy's overhead anyway
GROUPS_PER_CONSTRAINT = 48  # more would cost more than they save
FEWEST_GROUPS_PER_CONSTRAINT = 12  # fewer would leave too many groups undecided
FEWEST_MEMBERS = 4  # smaller groups do not repay the pass that sums them
MOST_SHRINKAGE = 16  # in one round of groups; it leaves several groups per constraint
LEAP_UNITS = 4  # per constraint; with fewer, a leap decides almost nothing
SMALLEST_LEAP = 8  # a leap takes at least 1 / this of the units to be left, or the end is slow
PARTY_SURPLUS = 32  # walkers beyond twice the constraints; a step's cost grows with their square


def fly(probabilities: Array, balance: Array, rng: np.random.Generator, until: int = 0) -> Array:
    """Return probabilities (n,) after a flight balanced on the size and on `balance` (n, J).

    At most max(until, J + 1) of them are left undecided.
    """
    after_groups = fly_groups(probabilities, balance, rng, until)
    p = probabilities.astype(float) if after_groups is None else after_groups
    units = undecided(p)
    if len(units) <= until:
        return p
    balance = take_rows(balance, units)
    if after_groups is None:
        n_constraints = balance.shape[1] + 1
        p[units] = _fly_units(p[units], constraint_matrix(balance), rng, max(until, n_constraints))
    else:
        p[units] = fly(p[units], balance, rng, until)
    return p


def fly_groups(p: Array, balance: Array, rng: np.random.Generator, until: int) -> Array | None:
    """Keep about one group of units in k, and multiply the probabilities (n,) in it by k.

    Unit i is in group i mod G. The groups fly with probability 1 / k each, balanced on their
    totals of p and of p * balance, so the units' totals are kept too. This takes a single pass
    over `balance` (n, J), and leaves at least about `until` units. Returns None if it would not
    pay.
    """
    n = len(p)
    n_constraints = balance.shape[1] + 1
    n_groups = min(n // FEWEST_MEMBERS, max(GROUPS, GROUPS_PER_CONSTRAINT * n_constraints))
    fewest_groups = max(FEWEST_GROUPS_PER_CONSTRAINT * n_constraints, GROUPS // FEWEST_MEMBERS)
    if n_groups < fewest_groups or not p.any():
        return None

    # The average probability must stay under a half.
    most_shrinkage = min(MOST_SHRINKAGE, n / max(until, 1), 0.5 / p.mean())
    if most_shrinkage < 2:
        return None
    k = 2 ** int(math.log2(most_shrinkage))  # leaps double 1 / k, and so reach 1 exactly

    # A unit whose probability would pass 1 sits this round out.
    resting = np.flatnonzero(p > 1 / k)
    flying = p.copy()
    flying[resting] = 0
    if np.count_nonzero(flying > 0) < n / FEWEST_MEMBERS:
        return None

    n_groups = _largest_prime_up_to(n_groups)  # so that the stride matches no period in the data
    matrix = constraint_matrix(_group_totals(flying, balance, n_groups))
    groups_left = max(LEAP_UNITS * matrix.shape[1], n_groups // (2 * k))
    factors = k * _fly_units(np.full(n_groups, 1 / k), matrix, rng, groups_left)

    n_full = n - n % n_groups
    flying[:n_full].reshape(-1, n_groups)[:] *= factors
    flying[n_full:] *= factors[: n - n_full]
    flying[resting] = p[resting]
    return flying


def _group_totals(p: Array, balance: Array, n_groups: int) -> Array:
    """Return (group, 1 + J): each group's total of p, and of p times the centred balance."""
    n, J = balance.shape
    n_left_over = n % n_groups
    n_full = n - n_left_over
    by_group = p[:n_full].reshape(-1, n_groups)
    sizes = by_group.sum(axis=0)
    totals = np.empty((n_groups, 0))
    if J:
        totals = np.einsum("rg,rgj->gj", by_group, balance[:n_full].reshape(-1, n_groups, J))
    sizes[:n_left_over] += p[n_full:]
    totals[:n_left_over] += p[n_full:, None] * balance[n_full:]
    totals -= np.outer(sizes, totals.sum(axis=0) / sizes.sum())
    return np.column_stack([sizes, totals])


def _largest_prime_up_to(n: int) -> int:
    while any(n % divisor == 0 for divisor in range(2, math.isqrt(n) + 1)):
        n -= 1
    return n


def _fly_units(p: Array, matrix: Array, rng: np.random.Generator, until: int) -> Array:
    """Move p (n,) in place, by leaps while they work and then by steps, to `until` undecided."""
    n_constraints = matrix.shape[1]
    fewest_to_leap = LEAP_UNITS * n_constraints
    units = undecided(p)
    while len(units) > until:
        # A leap decides nearly half of its units, so taking twice the surplus stops near `until`.
        wanted = max(2 * (len(units) - until), 2 * fewest_to_leap, until // SMALLEST_LEAP)
        if len(units) > wanted:
            units = np.sort(rng.choice(units, wanted, replace=False))

        moved = None
        if len(units) > fewest_to_leap:
            moved = leap(p[units], matrix.take(units, axis=0), rng)
        if moved is None:
            units = rng.permutation(units)
            n_parties = max(1, len(units) // (2 * n_constraints + PARTY_SURPLUS))
            parties = np.array_split(units, n_parties)
            moved = np.concatenate([walk(p[i], matrix[i], rng, n_constraints) for i in parties])

        at_an_end = np.abs(moved - 0.5) > 0.5 - ROUNDING
        p[units] = np.where(at_an_end, moved.round(), moved)
        units = undecided(p)
    return p
