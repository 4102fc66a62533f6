"""control_variates="auto": a ladder of ever larger sets, and the rung with the least error."""

import numpy as np

from .._arrays import Array, robust_z
from .._chains import DERIVED, OWN, POOLED, TIERS, Chunk, Metadata
from ..control_variates._basis import LADDER, LONG_LADDER, Basis, family_size
from ._jackknife import Jackknife, squared_error
from ._regression import Moments, whiten

DRAWS_PER_COLUMN = 7  # fitting then adds at most a sixth to the variance
MOST_COLUMNS = 600  # the held-out fits cost J^3
MOST_WORK = 4e10  # N J^2: a second or two for the Gram matrices
# The variance of N w. Past this, many weights are negative, and M draws carry much less.
MOST_DISPERSION = 0.5
MIXES = (), (POOLED,), (POOLED, DERIVED), TIERS
EXACT = 1e-10  # errors below this share of a variance are all equally good


def room_for(n: int) -> int:
    """Return how many columns are worth trying on n draws."""
    return int(min(n / DRAWS_PER_COLUMN, MOST_COLUMNS, np.sqrt(MOST_WORK / n)))


def ladder(
    pilot: Chunk, n: int, legend: Metadata, ready: Array, coordinates: Array, long: bool
) -> Basis:
    """Return the largest set worth trying on n draws; smaller sets are its leading columns."""
    # Derived columns come in a room of their own, so that they cannot crowd out the scores.
    derived = np.array([legend.kinds[j] in TIERS for j in ready], dtype=bool)
    room, own, ready, extra = room_for(n), legend.own, ready[~derived], ready[derived]
    if len(ready) > max(room, own):
        given = _slowest(pilot.ready, ready[own:], max(room - own, 0))
        ready = np.concatenate([ready[:own], given])
    room = max(room - len(ready), 0)
    if len(coordinates) > room:
        # Only some coordinates can be helped, so a smaller, cheaper set loses little.
        coordinates = _slowest(pilot.draws, coordinates, room // 2)
    rungs = LONG_LADDER if long else LADDER
    sizes = np.cumsum([family_size(name, len(coordinates)) for name in rungs])
    families = [name for name, size in zip(rungs, sizes, strict=True) if 0 < size <= room]
    return Basis.fitted(pilot, np.concatenate([ready, extra]), coordinates, families)


def choose(jackknife: Jackknife, basis: Basis, legend: Metadata, asked: str) -> tuple[Array, str]:
    """Return the independent columns of the basis to use, and what they are in words."""
    columns, families = jackknife.whole.independent(), [asked] * bool(basis.families)
    kinds = np.array([legend.kinds[j] for j in basis.ready] + [""] * basis.ends[-1], dtype=str)
    if asked == "auto":
        # The ladder is climbed without derived columns, and then with each mix of them.
        present = set(kinds[columns].tolist()) & set(TIERS)
        tries: list[tuple[Array, int, Array]] = []
        for without in dict.fromkeys(frozenset(present - set(mix)) for mix in MIXES):
            some = columns[~np.isin(kinds[columns], list(without))]
            ends = np.searchsorted(some, [legend.own, *basis.ends])
            rung, errors = _best_rung(jackknife.probing, some, ends)
            tries.append((errors, rung, some[: ends[rung]]))
        _, rung, columns = min(tries, key=lambda found: found[0].sum())
        families = list(basis.families[: max(rung - 1, 0)])
    names = [OWN] * (legend.own > 0) + [kind for kind in kinds[columns].tolist() if kind]
    return columns, " + ".join([*dict.fromkeys(names), *families]) or "none"


def _best_rung(jackknife: Jackknife, columns: Array, ends: Array) -> tuple[int, Array]:
    """Return which of the sets `columns[:end]` errs least, and its log error on each kind of probe.

    The first set is always allowed.
    """
    if len(jackknife.grams) < 3 or not (probed := jackknife.variances > 0).any():
        return 0, np.zeros(1)
    whole, dispersion = _estimates(jackknife.whole, columns, ends)
    held_out = np.array([_estimates(m, columns, ends)[0] for m in jackknife.held_out()])
    whole, held_out = whole[:, probed], held_out[..., probed]

    error = squared_error(whole, held_out) / jackknife.variances[probed]
    kinds = jackknife.kinds[probed]
    logs = np.log([error[:, kinds == k].mean(1) + EXACT for k in np.unique(kinds)]).T

    barred = dispersion > MOST_DISPERSION
    barred[0] = False
    rung = int(np.argmin(np.where(barred, np.inf, logs.sum(1))))
    return rung, logs[rung]


def _estimates(moments: Moments, columns: Array, ends: Array) -> tuple[Array, Array]:
    """Return every set's estimates of the probes (set, F), and its weights' dispersion (set,).

    Whitening by a Cholesky factor keeps the order of columns, so one fit serves all sets.
    """
    mean, factor, cross = moments.factor(columns)
    offset = whiten(factor, mean[: len(columns)] + moments.shift[columns])
    used = offset * (np.arange(len(columns)) < ends[:, None])
    return mean[len(columns) :] - used @ whiten(factor, cross), (used**2).sum(1)


def _slowest(x: Array, columns: Array, count: int) -> Array:
    """Return the `count` columns with the highest autocorrelation, which gain the most."""
    z = robust_z(x[:, columns])
    stickiness = (z[1:] * z[:-1]).sum(0) / ((z * z).sum(0) + 1)
    return np.sort(columns[np.argsort(-stickiness, kind="stable")[:count]])
