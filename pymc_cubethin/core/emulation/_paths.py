"""Constraints along a dimension of an output: an order, a fixed total, or a shared cap.

If every run rises along time, or its compartments always sum to the population, so must every
emulated draw. Each such *rule* is a function that moves the draws a little, to where it holds. One
rule can undo another, so they take turns until none moves anything: alternating projections.

That distorts each element's distribution: the greatest of several noisy values is too great. So we
give each element its quantiles back, rank for rank, and apply the rules again. After a few rounds,
the rules have changed which values go together, and hardly the values.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array, constant_columns
from ._bootstrap import with_quantiles_of
from ._constraints import sign_bounds
from ._orders import directions_of, in_order, is_contradicted

FIXED = 1e-4  # a total that varies by this share of its parts' spread does so by rounding
MOST_ROUNDS = 200  # nearly all draws settle in a few
MOST_RESTORATIONS = 5  # each takes away about half of the distortion
NEGLIGIBLE_MOVE = 0.003  # in sd, as the mean distance between two sets of quantiles
SETTLED = 1e-10  # relative; a smaller move is rounding
LEAST_SHARE = 1e-12  # in sd; it lets parts that are all zero take up a difference
ROUNDING_OFFSETS = (0.01, 0.99)  # clear of 0 and 1, where an error of 1e-16 would change the total
TINY = 1e-300  # keeps a division defined

Rule = Callable[[Array], Array]  # from draws (N, ...) to draws that obey it


def constrain_paths(
    values: Array, weights: Array, runs: Array, left_out: Array, rng: np.random.Generator
) -> None:
    """Give draws (N, ...), in place, the orders and totals that all runs (n, ...) have.

    The draws have `weights` (N,), and `left_out` (n, ...) holds each run as predicted without it.
    """
    if len(runs) < 2 or runs.ndim < 2:
        return
    rules = _rules(values, weights, runs, left_out, rng)
    unconstrained = values.copy()
    _project(rules, values, runs)
    for _ in range(MOST_RESTORATIONS):
        if not _restore_quantiles(values, unconstrained, np.abs(weights), runs.std(axis=0)):
            return
        _project(rules, values, runs)


def _restore_quantiles(values: Array, before: Array, weights: Array, sd: Array) -> bool:
    """Give the elements of draws (N, ...), in place, their distributions as `before`.

    Return whether any had moved from that by more than is negligible for its `sd` (...).
    """
    shares = weights / weights.sum()
    restored_any = False
    for element in np.ndindex(sd.shape):
        now, earlier = values[:, *element], before[:, *element]
        tolerance = NEGLIGIBLE_MOVE * sd[element]
        if shares @ np.abs(now - earlier) <= tolerance:  # which is faster to see
            continue
        restored = with_quantiles_of(now, shares, earlier, shares)
        if shares @ np.abs(now - restored) > tolerance:
            values[:, *element] = restored
            restored_any = True
    return restored_any


def _project(rules: list[Rule], values: Array, runs: Array) -> None:
    """Apply the rules in turn to draws (N, ...), in place, until those obey them all."""
    tolerance = SETTLED * runs.std(axis=0)
    unsettled = np.arange(len(values))
    for _ in range(MOST_ROUNDS):
        paths = values[unsettled]
        moved = np.zeros(len(paths), dtype=bool)
        for rule in rules:
            before = paths
            paths = rule(before)
            same = np.isclose(paths, before, rtol=SETTLED, atol=tolerance)
            moved |= ~same.reshape(len(paths), -1).all(axis=1)
        values[unsettled] = paths
        unsettled = unsettled[moved]
        if not len(unsettled):
            return

    # Where the rules never agree, the nearest run obeys them all.
    distances = cdist(values[unsettled].reshape(len(unsettled), -1), runs.reshape(len(runs), -1))
    values[unsettled] = runs[distances.argmin(axis=1)]


def _rules(
    values: Array, weights: Array, runs: Array, left_out: Array, rng: np.random.Generator
) -> list[Rule]:
    """Return the rules that all runs (n, ...) obey, for these draws (N, ...), orders last."""
    totals: list[Rule] = []
    orders: list[Rule] = []
    sd = runs.std(axis=0, keepdims=True)
    is_integer = bool((runs == runs.round()).all())
    errors = np.abs(runs - left_out).max(axis=0, keepdims=True)
    if is_integer:  # so that a move within them keeps a value whole
        errors = np.maximum(errors.round(), sd > 0)
    for axis in range(1, runs.ndim):
        if runs.shape[axis] < 2:
            continue
        sums = runs.sum(axis, keepdims=True)
        has_total = (np.ptp(sums, axis=0) <= FIXED * sd.sum(axis, keepdims=True)).all()
        if has_total:
            totals.append(partial(_with_total, axis, sums[:1], sd, rng if is_integer else None))

        directions = directions_of(runs, axis, bool(has_total))
        if directions.any():
            directions[is_contradicted(axis, errors, values * directions, weights)] = 0
        if directions.any():
            orders.append(partial(in_order, axis, directions, errors))

    # A cap that a few runs reach in one element holds in the others that no run passes it in.
    caps = [partial(np.clip, a_min=_shared_floor(runs), a_max=-_shared_floor(-runs))]
    if orders and not totals:  # sorting must not carry a value into an element that bars it
        caps.append(partial(np.clip, a_min=values.min(axis=0), a_max=values.max(axis=0)))
    if totals:  # parts of a whole keep their sign, and sharing out a difference must not change it
        lower, upper = sign_bounds(runs.reshape(len(runs), -1)).reshape(2, *runs.shape[1:])
        totals.append(partial(np.clip, a_min=lower, a_max=upper))
    return totals + caps + orders


def _shared_floor(runs: Array) -> float:
    """Return the least of all values (n, ...) if it is a bound, and otherwise -inf.

    It is one if different runs have it, in elements where other runs do not.
    """
    table = runs.reshape(len(runs), -1)
    varying = table[:, ~constant_columns(table)]
    is_continuous = (varying != varying.round()).any()
    at_floor = varying == table.min()
    return table.min() if is_continuous and at_floor.any(axis=1).sum() > 1 else -np.inf


def _with_total(
    axis: int, total: Array, sd: Array, rounder: np.random.Generator | None, values: Array
) -> Array:
    """Share out what each line lacks of its total, by the parts' sds, or their sizes if less.

    With a `rounder`, the shares are whole numbers. They are rounded at random, so that what another
    rule undoes is tried elsewhere next time.
    """
    shares = np.minimum(np.abs(values), sd) + LEAST_SHARE * sd
    shares /= shares.sum(axis, keepdims=True) + TINY
    change = shares * (total - values.sum(axis, keepdims=True))
    if rounder:
        offset = rounder.uniform(*ROUNDING_OFFSETS, (len(values), *total.shape[1:]))
        change = np.diff(np.floor(change.cumsum(axis) + offset), axis=axis, prepend=0)
    return values + change
