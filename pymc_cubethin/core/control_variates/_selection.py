"""control_variates="auto": a ladder of ever larger sets, and the rung with the least error."""

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array, robust_z
from .._chains import OWN, Chunk, Legend
from ..weights._jackknife import Jackknife, jackknife_variance, squared_error
from ..weights._regression import Moments, whiten
from ._basis import LADDER, Basis, family_size

DRAWS_PER_COLUMN = 8  # fitting then adds at most a seventh to the variance
MOST_COLUMNS = 600  # the held-out fits cost J^3
MOST_WORK = 4e10  # N J^2: a second or two for the Gram matrices
# The variance of N w. Past this, many weights are negative, and M draws carry much less.
MOST_DISPERSION = 0.5
FALSE_ALARMS = 1e-4  # the chance of barring a sound set
EXACT = 1e-8  # errors below this share of a variance are all equally good


def ladder(pilot: Chunk, n: int, own: int, ready: Array, coordinates: Array) -> Basis:
    """Return the largest set worth trying on n draws; smaller sets are its leading columns."""
    room = int(min(n / DRAWS_PER_COLUMN, MOST_COLUMNS, np.sqrt(MOST_WORK / n)))
    if len(ready) > max(room, own):
        given = _slowest(pilot.ready, ready[own:], max(room - own, 0))
        ready = np.concatenate([ready[:own], given])
    room = max(room - len(ready), 0)
    if len(coordinates) > room:
        # Only some coordinates can be helped, so a smaller, cheaper set loses little.
        coordinates = _slowest(pilot.draws, coordinates, room // 2)
    sizes = np.cumsum([family_size(name, len(coordinates)) for name in LADDER])
    families = [name for name, size in zip(LADDER, sizes, strict=True) if 0 < size <= room]
    return Basis.fitted(pilot, ready, coordinates, families)


def choose(jackknife: Jackknife, basis: Basis, legend: Legend, asked: str) -> tuple[Array, str]:
    """Return the independent columns of the basis to use, and what they are in words."""
    columns = jackknife.whole.independent()
    own, names = [OWN] * (legend.own > 0), list(dict.fromkeys(legend.kinds[j] for j in basis.ready))
    if asked == "auto":
        ends = np.searchsorted(columns, [legend.own, *basis.ends])
        rung = _best_rung(jackknife, columns, ends, tested=2)
        columns = columns[: ends[rung]]
        names = [*names, *basis.families[: rung - 1]] if rung else own
    elif basis.families:
        names.append(asked)
    return columns, " + ".join(names) or "none"


def _best_rung(jackknife: Jackknife, columns: Array, ends: Array, tested: int) -> int:
    """Return which of the sets `columns[:end]` has the least held-out error.

    The first set is always allowed. Sets up to number `tested` are known to have mean zero.
    """
    if len(jackknife.grams) < 3 or not (probed := jackknife.variances > 0).any():
        return 0
    whole, dispersion = _estimates(jackknife.whole, columns, ends)
    held_out = np.array([_estimates(m, columns, ends)[0] for m in jackknife.held_out()])
    whole, held_out = whole[:, probed], held_out[..., probed]

    error = squared_error(whole, held_out) / jackknife.variances[probed]
    kinds = jackknife.kinds[probed]
    score = sum(np.log(error[:, kinds == k].mean(1) + EXACT) for k in np.unique(kinds))

    # A larger set may move an estimate only as far as the errors of the two allow.
    noise = jackknife_variance(held_out - held_out[:, :1]) + jackknife_variance(held_out[:, :1])
    critical = stdtrit(len(held_out) - 1, FALSE_ALARMS / (2 * whole.size))
    strays = ((whole - whole[0]) ** 2 > critical**2 * noise + EXACT).any(1)
    strays[: tested + 1] = False
    barred = np.logical_or.accumulate(strays) | (dispersion > MOST_DISPERSION)
    barred[0] = False
    return int(np.argmin(np.where(barred, np.inf, score)))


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
