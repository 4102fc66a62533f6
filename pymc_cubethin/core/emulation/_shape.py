"""What every run had along a dimension, and so every emulated path must: an order, or a total."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array
from ._nature import bounds_of

FIXED = 1e-4  # a total that varies by this share of its parts' spread does so by rounding
LINE = 4  # fewer elements may be in order by chance, unless all lines beside them are too
ROUNDS, SETTLED = 200, 1e-10  # one rule can undo another, so they take turns until all hold


def keep_shape(values: Array, runs: Array, rng: np.random.Generator) -> None:
    """Give values (n, ...), in place, the order or fixed total that all runs have along an axis."""
    if len(runs) < 2 or not (rules := _rules(runs, rng)):
        return
    rows, slack = np.arange(len(values)), SETTLED * runs.std(0)
    for _ in range(ROUNDS):
        part, moved = values[rows], np.zeros(len(rows), bool)
        for rule in rules:
            before, part = part, rule(part)
            moved |= ~np.isclose(part, before, SETTLED, slack).reshape(len(rows), -1).all(1)
        values[rows] = part
        if not len(rows := rows[moved]):
            return
    # Where they never agree, the nearest run has all that is asked.
    flat = (a.reshape(len(a), -1) for a in (values[rows], runs))
    values[rows] = runs[cdist(*flat).argmin(1)]


def _rules(runs: Array, rng: np.random.Generator) -> list[Callable[[Array], Array]]:
    totals: list[Callable[[Array], Array]] = []
    orders: list[Callable[[Array], Array]] = []
    sd, rounder = runs.std(0, keepdims=True), rng if (runs == runs.round()).all() else None
    for axis in (k for k in range(1, runs.ndim) if runs.shape[k] > 1):
        sums, steps = runs.sum(axis, keepdims=True), np.diff(runs, axis=axis)
        if fixed := (np.ptp(sums, axis=0) <= FIXED * sd.sum(axis, keepdims=True)).all():
            totals.append(partial(_with_total, axis, sums[:1], sd, rounder))
        rising, falling = ((s >= 0).all((0, axis), keepdims=True) for s in (steps, -steps))
        if rising.all() or falling.all() or (runs.shape[axis] >= LINE and not fixed):
            signs = np.where(rising, 1, -1 * falling)
            orders += [partial(_in_order, axis, signs)] * bool(signs.any())
    if totals:
        low, high = bounds_of(runs.reshape(len(runs), -1)).reshape(2, *runs.shape[1:])
        totals.append(partial(np.clip, a_min=low, a_max=high))
    return totals + orders


def _in_order(axis: int, signs: Array, values: Array) -> Array:
    return np.where(signs, np.sort(values * signs, axis) * signs, values)


def _with_total(
    axis: int, total: Array, sd: Array, rounder: np.random.Generator | None, values: Array
) -> Array:
    """The parts that vary take up the difference, unless they are close to zero."""
    shares = np.minimum(np.abs(values), sd) + 1e-12 * sd
    shares /= shares.sum(axis, keepdims=True) + 1e-300
    change = shares * (total - values.sum(axis, keepdims=True))
    if rounder:  # at random, so that what another rule undoes is tried elsewhere next time
        offset = rounder.uniform(0.01, 0.99, (len(values), *total.shape[1:]))
        change = np.diff(np.floor(change.cumsum(axis) + offset), axis=axis, prepend=0)
    return values + change
